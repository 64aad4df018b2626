"""Which rows each local step uses. They follow from the seed, the round and the rank alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from canita_common import draws
from canita_common.arrays import Ints
from canita_common.stubs import federation_pb2 as pb


@dataclass(frozen=True)
class Batch:
    rows: Sequence[Ints]
    """For each client, among its own."""
    first: bool = False
    """Whether it is the round's own batch, on which the loss is estimated."""


class Batches:
    """A step draws its rows with replacement, so its cost does not depend on the rows that it
    leaves out. None stands for a batch of all rows.

    An epoch shuffles all rows, and deals them evenly to the fewest batches that hold them. A last
    batch of two or three rows would take a full step on next to no evidence, and under BatchNorm
    that step can be ten times as long as the rest of the epoch.
    """

    def __init__(self, seed: int, settings: pb.Settings) -> None:
        self._seed, self.size = seed, settings.batch_size
        self._steps, self._epochs = settings.local_steps, settings.local_epochs

    def steps(self, rows: int) -> int:
        """The local steps of a client with this many rows."""
        return self._epochs * math.ceil(rows / (self.size or rows)) or self._steps

    def of_round(self, number: int, ranks: Ints, sizes: Sequence[int]) -> Batch | None:
        return next(self.draw(number, ranks, sizes, 1))

    def draw(
        self, number: int, ranks: Ints, sizes: Sequence[int], steps: int | None
    ) -> Iterator[Batch | None]:
        """Without `steps`, the clients must have the same number of local steps."""
        total = self.steps(sizes[0]) if steps is None else steps
        if not self.size:
            return (None for _ in range(total))
        source = self._shuffled if self._epochs and steps is None else self._sampled
        return islice(source(number, ranks, sizes), total)

    def _sampled(self, number: int, ranks: Ints, sizes: Sequence[int]) -> Iterator[Batch]:
        keys, size = draws.keys(self._seed, number, ranks, draws.BATCH), self.size
        moduli = np.array(sizes, np.uint64)[:, None]
        for step in count():
            words = draws.words(keys, step * size, step * size + min(size, max(sizes)))
            drawn = zip((words % moduli).astype(np.int64), sizes, strict=True)
            yield Batch([rows if m > size else np.arange(m) for rows, m in drawn], first=not step)

    def _shuffled(self, number: int, ranks: Ints, sizes: Sequence[int]) -> Iterator[Batch]:
        keys = draws.keys(self._seed, number, ranks, draws.SHUFFLE)
        for epoch in count():
            own = zip(keys[:, None], sizes, strict=True)
            orders = [draws.words(key, epoch * m, (epoch + 1) * m)[0].argsort() for key, m in own]
            dealt = (np.array_split(order, math.ceil(len(order) / self.size)) for order in orders)
            yield from map(Batch, zip(*dealt, strict=True))
