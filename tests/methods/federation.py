"""The server's and the clients' real arithmetic joined without a protocol, to look inside a run."""

import numpy as np
from canita_client.worker import Worker
from canita_common.uplink import Uplink, sampled_omega
from canita_server.methods.base import Constants

from canita_client.data import from_arrays
from canita_client.objective.alignment import own_shape
from canita_client.objective.problem import make_problem
from canita_common.compressors import make_codec
from canita_common.methods import METHODS
from canita_server.training.state import Training
from tests.support.shards import pooled

COMPRESSORS = ["identity", "randk", "natural", "quant", "quant:2:inf"]


def problem_of(shards, loss="logistic", l2=0.0, intercept=False):
    data = from_arrays(*pooled(shards), "the test's rows")
    sizes = [len(y) for _, y in shards]
    terms = {"loss": loss, "weight": len(sizes) / data.rows, "l2": l2, "intercept": intercept}
    return make_problem(None, data, sizes, own_shape(data, loss), **terms)


class Federation:
    def __init__(
        self, shards, method="canita", compressor="identity", loss="logistic", l2=0.0, seed=0, q=1
    ):
        problem = problem_of(shards, loss, l2)
        n, d = len(shards), problem.dimension
        uplink = Uplink(make_codec(compressor, d), seed, q)
        omega = sampled_omega(uplink.codec.omega, q)
        self.constants = Constants(d, n, omega, float(problem.smoothness().max()), l2, seed)
        self.method = METHODS[method](self.constants)
        self.server = Training(self.method, uplink)
        self.clients = Worker(problem, np.arange(n), uplink)
        self._move = None

    def round(self):
        """Play round t. Return the output after t rounds and its loss."""
        self.reply = self.clients.answer(self.server.request(self._move))
        self.gathered = self.server.gather([self.server.accept(self.clients.ranks, self.reply)])
        output = self.method.output(self.gathered.replies)
        self._move = self.server.advance(self.gathered)
        return output

    def run(self, rounds):
        """The outputs and losses after 0, 1, … `rounds` rounds."""
        outputs, losses = zip(*(self.round() for _ in range(rounds + 1)), strict=True)
        return np.array(outputs), np.array(losses)
