"""How many gradients the clients' method has taken. One on all of a client's rows counts as 1."""

from collections.abc import Sequence

import numpy as np

from canita_common import wire
from canita_common.arrays import Ints
from canita_server.training.aggregate import Answer


class GradientCount:
    """Clients count, and say only how far they are from a whole gradient for each vector.

    So the usual method spends no bytes on the count, and a client of canita 0.1, whose Plan orders
    just those gradients, is counted too.
    """

    def __init__(self, rows: Ints) -> None:
        """`rows` are each client's, by rank."""
        self._rows = rows
        self._latest = np.zeros(len(rows))

    def take(self, answer: Answer, extra_rows: Sequence[int]) -> None:
        """Raises ProtocolError unless `extra_rows` can be that field of the answer's Reply."""
        counts = np.multiply(answer.ran, float(answer.uploads.vectors))
        if extra_rows:
            wire.require(len(extra_rows) == len(counts), "it sent the wrong number of counts")
            counts += np.divide(extra_rows, self._rows[answer.ranks])
            wire.require(counts.min() >= 0, "it counted fewer gradients than none")
        self._latest[answer.ranks] = counts

    def of_round(self, answers: Sequence[Answer]) -> float:
        """Of the answers that the round has used, summed in the order of the ranks."""
        used = np.zeros(len(self._rows))
        for answer in answers:
            used[answer.ranks] = self._latest[answer.ranks]
        return float(np.add.reduce(used))
