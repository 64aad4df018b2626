"""Flower's own FedAvg on a network of examples/fashion.py. Runs in Flower's own environment.

server PORT CLIENTS NETWORK SEED TARGET ROUNDS
client PORT NETWORK FILE

The server scores the test rows after each round. It counts the bytes of the parameters that a
client is sent and sends back, without the rest of Flower's messages.
"""

import sys

import flwr
import numpy as np
import torch

from benchmarks.peers.flower import wait_for_server
from examples import fashion


def _arrays(module):
    return [tensor.numpy() for tensor in module.state_dict().values()]


def _load(module, arrays):
    module.load_state_dict(dict(zip(module.state_dict(), map(torch.tensor, arrays), strict=True)))


def server(port: str, clients: str, network: str, seed: str, target: str, rounds: str) -> None:
    torch.manual_seed(int(seed))
    module, (rows, labels) = getattr(fashion, network)().eval(), fashion.read("t10k")

    class UntilTarget(flwr.server.strategy.FedAvg):
        sent, reached = 0, False

        def configure_fit(self, server_round, parameters, client_manager):
            if self.reached:
                return []
            self.sent += sum(map(len, parameters.tensors))
            return super().configure_fit(server_round, parameters, client_manager)

        def aggregate_fit(self, server_round, results, failures):
            assert not failures, failures
            self.sent += sum(map(len, results[0][1].parameters.tensors))
            return super().aggregate_fit(server_round, results, failures)

        def evaluate(self, server_round, parameters):
            _load(module, flwr.common.parameters_to_ndarrays(parameters))
            with torch.no_grad():
                accuracy = np.mean(module(torch.tensor(rows)).argmax(1).numpy() == labels)
            if accuracy >= float(target) and not self.reached:
                self.reached = True
                print(f"reached in {server_round} rounds and {self.sent} bytes", flush=True)

    strategy = UntilTarget(
        fraction_evaluate=0.0,
        min_fit_clients=int(clients),
        min_available_clients=int(clients),
        initial_parameters=flwr.common.ndarrays_to_parameters(_arrays(module)),
    )
    config = flwr.server.ServerConfig(num_rounds=int(rounds))
    flwr.server.start_server(server_address=f"127.0.0.1:{port}", config=config, strategy=strategy)


def client(port: str, network: str, path: str) -> None:
    module, data = getattr(fashion, network)(), np.load(path)
    rows, labels = torch.tensor(data["X"]), torch.tensor(data["y"])

    class Client(flwr.client.NumPyClient):
        def fit(self, parameters, config):
            _load(module, parameters)
            optimiser = torch.optim.SGD(module.parameters(), lr=0.1)
            for batch in torch.randperm(len(rows)).split(64):
                optimiser.zero_grad()
                torch.nn.functional.cross_entropy(module(rows[batch]), labels[batch]).backward()
                optimiser.step()
            return _arrays(module), len(rows), {}

    wait_for_server(int(port))
    flwr.client.start_client(
        server_address=f"127.0.0.1:{port}", client=Client().to_client(), insecure=True
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    {"server": server, "client": client}[sys.argv[1]](*sys.argv[2:])
