"""The real server and one process with all clients, played round by round to look inside a run."""

import numpy as np

from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_client.objective.alignment import own_shape
from canita_client.objective.problem import make_problem
from canita_client.participant import Participant
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, Policy
from canita_server.rounds.coordinator import Coordinator
from tests.support.shards import pooled

COMPRESSORS = ["identity", "randk", "natural", "quant", "quant:2:inf"]


def problem_of(shards, loss="logistic", l2=0.0, intercept=False):
    data = from_arrays(*pooled(shards), "the test's rows")
    sizes = [len(y) for _, y in shards]
    terms = {"loss": loss, "weight": len(sizes) / data.rows, "l2": l2, "intercept": intercept}
    return make_problem(None, data, sizes, own_shape(data, loss), **terms)


class GeneralWire(Options):
    """Clients run the method's own half, even if the wire of 0.1.0 could serve it."""

    fits_first_release = False


class Federation:
    """Between rounds, both ends stand at the start of the same round, and `reply` is its answer.

    `server` and `clients` are the two replicas of the method, with its `shared` and `mirrored`.
    """

    def __init__(
        self, shards, method="canita", compressor=None, loss="logistic", q=1, kind=Options, **more
    ):
        code = Extensions()
        if not isinstance(method, str):
            code.methods["tests:own"], method = method, "tests:own"
        more = {"clients": len(shards), "rounds": 10**9, "participation": q, **more}
        self.coordinator = Coordinator(kind(method, compressor, loss, **more), Policy(), 0.0, code)
        data = from_arrays(*pooled(shards), "the test's rows")
        rows = LocalData(data, tuple(len(y) for _, y in shards))
        self._host = Participant(rows, "host", len(shards), code)
        self._peer = self.coordinator.connect("", "this process", 0.0)
        while not self.coordinator.training:
            self.coordinator.receive(self._peer, self._answer(), 0.0)
        self._waiting = self._answer()
        self.training, self.worker = self.coordinator.training, self._host.worker
        self.server, self.clients = self.training.replica, self.worker.replica
        self.method, self.setup = self.server.method, self.server.run

    @property
    def state(self):
        return self.setup.state

    @property
    def reply(self):
        return pb.ClientMessage.FromString(self._waiting).reply

    @property
    def over(self):
        return bool(self.coordinator.outcome)

    def round(self):
        """Play round t. Return the output after t rounds and its loss."""
        self.coordinator.receive(self._peer, self._waiting, 0.0)
        if (ending := self.coordinator.ending) and ending.error:
            raise ending.error
        if not self.over:
            self._waiting = self._answer()
        progress = self.coordinator.progress
        return progress.output, progress.last.loss

    def run(self, rounds):
        """The outputs and losses after 0, 1, … `rounds` rounds, or until the method is done."""
        results = [self.round() for _ in range(rounds + 1) if not self.over]
        outputs, losses = zip(*results, strict=True)
        return np.array(outputs), np.array(losses)

    def _answer(self):
        if ending := self.coordinator.ending:
            raise ending.error
        answers = [self._host.receive(data) for _, data in self.coordinator.outbox.take()]
        if self._host.error:
            raise self._host.error
        return answers[-1]
