"""The two kinds of model, as a participant sees them: linear, and a user's network."""

from collections.abc import Sequence
from typing import Any

from canita_client.data.dataset import Dataset
from canita_client.objective.network import NetworkProblem
from canita_client.objective.problem import Hosted, Objective, make_problem
from canita_client.rounds.network import NetworkWorker
from canita_client.rounds.worker import Worker
from canita_common import linear_model, wire
from canita_common.errors import ProtocolError
from canita_common.network import weights
from canita_common.shape import Shape
from canita_common.stubs import federation_pb2 as pb


class LinearModel:
    worker: type[Worker] = Worker

    def describe(self) -> dict[str, Any]:
        """Its fields of Join."""
        return {}

    def dimension(self, loss: str, shape: Shape, setup: pb.Setup) -> int:
        return linear_model.dimension(loss, shape, setup.intercept, len(setup.ranks))

    def problem(
        self, own: Objective | None, data: Dataset, sizes: Sequence[int], shape: Shape, **terms: Any
    ) -> Hosted:
        return make_problem(own, data, sizes, shape, **terms)

    def first_weights(self) -> bytes:
        raise ProtocolError("it asked for the first weights of a linear model")

    def start_from(self, first_weights: bytes) -> None:
        raise ProtocolError("it sent first weights for a linear model")

    def prepare(self, check: pb.Check, worker: Worker | None) -> None:
        """Take from a question what its model has beside the vector."""


class NetworkModel:
    worker: type[Worker] = NetworkWorker

    def __init__(self, terms: pb.Terms, factory: Any, device: str) -> None:
        from canita_client.network.module import Network

        wire.require(terms.method and terms.seed < 2**63, "its terms are impossible for a network")
        self._network = Network(terms.model, factory, terms.seed, device)
        self._rounded = weights.is_rounded(terms.downlink)
        self.start_from(self.first_weights())

    def describe(self) -> dict[str, Any]:
        return {"tensors": self._network.architecture.pack(), "first_hash": self._hash}

    def dimension(self, loss: str, shape: Shape, setup: pb.Setup) -> int:
        return self._network.architecture.dimension

    def problem(
        self, own: Objective | None, data: Dataset, sizes: Sequence[int], shape: Shape, **terms: Any
    ) -> Hosted:
        wire.require(not terms.pop("intercept"), "it asked for an intercept in a network")
        return NetworkProblem(self._network, own, data, sizes, shape, **terms)

    def first_weights(self) -> bytes:
        return weights.pack(self._network.architecture, self._network.first, self._rounded)

    def start_from(self, first_weights: bytes) -> None:
        network, self._hash = self._network, weights.digest(first_weights)
        network.first = weights.unpack(network.architecture, first_weights, self._rounded)

    def prepare(self, check: pb.Check, worker: Worker | None) -> None:
        if check.held and isinstance(worker, NetworkWorker):
            self._network.offsets = worker.buffers.offsets
        else:
            count = len(self._network.offsets)
            self._network.offsets = wire.unpack_floats(check.buffers, "<f8", count)
