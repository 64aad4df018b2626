"""Federated gradient descent in Flower's fastest mode. Runs in Flower's own environment.

server PORT CLIENTS DIMENSION ROUNDS STEP
client PORT DIMENSION WEIGHT FILE

A round is one exchange: the loss travels with the gradient, and there is no evaluation phase.
"""

import socket
import sys
import time

import flwr
import numpy as np


def server(port: str, clients: str, dimension: str, rounds: str, step: str) -> None:
    class LossHistory(flwr.server.strategy.FedAvg):
        x, first = np.zeros(int(dimension)), 0.0

        def aggregate_fit(self, server_round, results, failures):
            assert not failures, failures
            mean, _ = super().aggregate_fit(server_round, results, failures)
            self.x = self.x - float(step) * flwr.common.parameters_to_ndarrays(mean)[0]
            loss = sum(result.metrics["loss"] for _, result in results) / len(results)
            if server_round == 1:
                self.first = time.monotonic()
                print("first round", flush=True)
            if server_round == int(rounds) + 1:
                print(f"loss {loss!r} after {time.monotonic() - self.first} s", flush=True)
            return flwr.common.ndarrays_to_parameters([self.x]), {}

    strategy = LossHistory(
        fraction_evaluate=0.0,
        min_fit_clients=int(clients),
        min_available_clients=int(clients),
        initial_parameters=flwr.common.ndarrays_to_parameters([LossHistory.x]),
    )
    config = flwr.server.ServerConfig(num_rounds=int(rounds) + 1)
    flwr.server.start_server(server_address=f"127.0.0.1:{port}", config=config, strategy=strategy)


def client(port: str, dimension: str, weight: str, path: str) -> None:
    from benchmarks.peers.gradients import Gradients
    from canita_client.data import load

    gradients = Gradients([load(path)], int(dimension), float(weight))

    class Client(flwr.client.NumPyClient):
        def fit(self, parameters, config):
            losses, slopes = gradients(parameters[0], True)
            return [slopes[0]], 1, {"loss": float(losses[0])}

    wait_for_server(int(port))  # Sooner than Flower's own retries, which back off for seconds.
    flwr.client.start_client(
        server_address=f"127.0.0.1:{port}", client=Client().to_client(), insecure=True
    )


def wait_for_server(port: int) -> None:
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except ConnectionRefusedError:
            time.sleep(0.02)


if __name__ == "__main__":
    {"server": server, "client": client}[sys.argv[1]](*sys.argv[2:])
