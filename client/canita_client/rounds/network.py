"""A network's rounds. The hosted clients take turns with one module.

Each turn starts from the shared buffers and from a seed that follows from the round and the rank,
so what a client sends does not depend on who else is hosted.
"""

from collections.abc import Collection, Iterable
from typing import Any, NoReturn

import numpy as np

from canita_client.objective.network import NetworkProblem
from canita_client.rounds.batches import Batch
from canita_client.rounds.client_round import ClientRound
from canita_client.rounds.worker import Worker
from canita_common import draws, wire
from canita_common.arrays import Floats, Ints
from canita_common.network import weights
from canita_common.network.buffers import Buffers
from canita_common.rounds.replica import Misuse
from canita_common.stubs import federation_pb2 as pb


class NetworkGradients:
    """The `Gradients` of a network. Every group is a single client."""

    def __init__(
        self, problem: NetworkProblem, own_means: bool, rounded: bool, seed: int, ranks: Ints
    ) -> None:
        self._problem, self._network, self._own_means = problem, problem.network, own_means
        self.sizes = np.array(problem.sizes)
        self.buffers = Buffers(self._network.architecture, rounded)
        self.number = 0
        self._bounds, self._seed, self._ranks = np.cumsum([0, *problem.sizes]), seed, ranks

    def begin_turn(self, client: int) -> None:
        self._network.set_buffers(self.buffers.offsets)
        key = draws.keys(self._seed, self.number, self._ranks[client : client + 1], draws.NETWORK)
        self._network.seed(int(key[0]))

    def end_turn(self) -> bytes:
        """Returns the change of the buffers."""
        return self.buffers.encode(self._network.buffer_change(self.buffers.offsets))

    def measure(self, x: Floats, batch: Batch | None, kept: Collection[object]) -> Floats:
        self._network.move_to(x)
        problem, means = self._problem, np.empty(len(self.sizes))
        for client in range(len(means)):
            self.begin_turn(client)
            means[client] = problem.value(self._rows(client, batch, client))
        losses: Floats = problem.weight * self.sizes * means + problem.penalty()
        return losses

    def forget(self) -> None:
        """Nothing is kept, since a loss brings no gradient with it."""

    def gradients(self, group: range, x: Floats, batch: Batch | None) -> Floats:
        self._network.move_to(x.reshape(-1))
        return self._problem.gradient(self._rows(group.start, batch), self._factor(group))[None]

    def losses(self, group: range, x: Floats, batch: Batch | None) -> Floats:
        self._network.move_to(x.reshape(-1))
        mean = self._problem.value(self._rows(group.start, batch))
        return np.array([self._factor(group) * mean + self._problem.penalty()])

    def descend(
        self, group: range, x: Floats, rate: float, batches: Iterable[Batch | None]
    ) -> Floats:
        """The weights stay in the module, and on its device, from the first step to the last."""
        self._network.move_to(x.reshape(-1))
        for batch in batches:
            self._problem.step(self._rows(group.start, batch), self._factor(group), rate)
        return self._network.position()[None]

    def hessian_terms(self, group: range, x: Floats | None) -> NoReturn:
        raise Misuse("hessian_terms is for linear models, and this run has a --model")

    def _factor(self, group: range) -> float:
        """From a mean over the client's rows to the function that the method sees."""
        rows, total = int(self.sizes[group.start]), float(self._problem.totals[group.start])
        return rows / total if self._own_means else self._problem.weight * rows

    def _rows(self, client: int, batch: Batch | None, entry: int = 0) -> Ints:
        own = np.arange(self.sizes[client]) if batch is None else batch.rows[entry]
        rows: Ints = self._bounds[client] + own
        return rows


class NetworkWorker(Worker):
    """Adds the buffers to a worker's messages."""

    def _make_gradients(self, problem: Any, terms: pb.Terms) -> NetworkGradients:
        self._network, self._changes = problem.network, dict[int, bytes]()
        replica, rounded = self.replica, weights.is_rounded(terms.downlink)
        own_means = replica.method.weighted_by_rows
        self._turns = NetworkGradients(problem, own_means, rounded, replica.run.seed, replica.ranks)
        self.buffers = self._turns.buffers
        return self._turns

    def _groups(self, sizes: list[int]) -> None:
        return None

    def restore(self, state: pb.Restore) -> None:
        super().restore(state)
        count = len(self.buffers.offsets)
        self.buffers.offsets = wire.unpack_floats(state.buffers or bytes(8 * count), "<f8", count)

    def answer(self, request: pb.Round) -> bool:
        if request.number > self._number:
            self.buffers.apply(request.buffers)
            self._turns.number, self._changes = request.number, {}
        with self._network.isolated():
            return super().answer(request)

    def reply(self, start: int = 0, stop: int | None = None) -> pb.Reply:
        reply, clients = super().reply(start, stop), range(len(self._ranks))[start:stop]
        changes = [self._changes.get(client, b"") for client in clients]
        reply.buffers.extend(changes if any(changes) else ())
        return reply

    def _run_group(self, group: range) -> ClientRound:
        self._turns.begin_turn(group.start)
        client = super()._run_group(group)
        self._changes[group.start] = self._turns.end_turn()
        return client
