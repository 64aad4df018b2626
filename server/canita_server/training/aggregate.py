"""The clients' answers to one round, decoded and summed.

Sums run in the order of the ranks, whatever the order of arrival or the grouping. Unless the method
needs each client's vectors, they are decoded a few at a time and then dropped.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.errors import ProtocolError
from canita_common.rounds.uplink import Uplink, Uploads, spread
from canita_server.training import heap

HELD = object()
"""Stands for a vector that is still at its client."""

_BLOCK, _LEAST_CLIENTS = 2**21, 4
"""The numbers that are decoded at once, and the fewest clients that are fetched at once."""


class Answer(NamedTuple):
    """A stream's reply, of the right form but not yet decoded. Lists have an entry per client."""

    ranks: Ints
    losses: list[float]
    ran: list[bool]
    uploads: Uploads
    reports: list[list[Any]]
    """As the method has read them."""
    buffers: Sequence[bytes] = ()
    """The change of a network's buffers, unless there is none."""


class Aggregate:
    def __init__(
        self,
        number: int,
        answers: Sequence[Answer],
        uplink: Uplink,
        weights: Floats | None,
        keep: bool,
    ) -> None:
        """`weights` are by rank, and None for the plain mean. With `keep`, `vectors` is filled."""
        self.answers = answers
        self._number, self._uplink, self._weights, self._keep = number, uplink, weights, keep
        n, d = len(uplink.everyone), uplink.dimension
        active = [answer for answer in answers if any(answer.ran)]
        self.kinds = active[0].uploads.kinds if active else ""
        count = active[0].uploads.vectors if active else 0
        by_rank: list[dict[int, Any]] = [{} for _ in self.kinds]
        ran: list[int] = []
        for answer in active:
            ranks = answer.ranks.tolist()
            ran += compress(ranks, answer.ran)
            for merged, own in zip(
                by_rank, answer.uploads.entries[:count] + answer.reports, strict=True
            ):
                merged.update(zip(ranks, own, strict=True))
        ran.sort()
        self.ran = uplink.everyone if len(ran) == n else np.array(ran, np.int64)
        self.reports = [list(map(entries.get, ran)) for entries in by_rank[count:]]
        self.means: Floats = np.zeros((count, d))
        self.vectors: list[Floats] = []
        """For each upload, a row for each client in `ran`."""
        self._payloads = by_rank[:count]
        self._height = n if keep else max(1, _BLOCK // d)
        self._summed = 0

    @property
    def _block(self) -> Ints:
        return self.ran[self._summed : self._summed + self._height]

    def proceed(self) -> list[int]:
        """Sum what is here, and return the ranks whose vectors are needed next, if any.

        Raises ProtocolError if one is malformed. `faults` then says whose.
        """
        while len(block := self._block):
            ranks = block.tolist()
            if any(HELD in map(each.get, ranks) for each in self._payloads):
                ahead = self.ran[self._summed :][: max(_LEAST_CLIENTS, len(ranks))].tolist()
                return [r for r in ahead if any(each[r] is HELD for each in self._payloads)]
            self._sum(block)
            if self._summed == len(self.ran) and self._weights is None:
                self.means /= len(self._uplink.everyone)
        return []

    def hand_in(self, rank: int, vectors: Sequence[bytes]) -> None:
        held = [payloads for payloads in self._payloads if payloads[rank] is HELD]
        wire.require(len(vectors) == len(held), "it sent the wrong number of vectors")
        for payloads, vector in zip(held, vectors, strict=True):
            payloads[rank] = vector
        heap.release_after(sum(map(len, vectors)))

    def faults(self) -> dict[int, ProtocolError]:
        """By rank."""
        found = {}
        for one in self._block[:, None]:
            try:
                list(self._decode(one))
            except ProtocolError as error:
                found[int(one[0])] = error
        return found

    def _sum(self, block: Ints) -> None:
        """Nothing of the block outlives this call, unless vectors are kept."""
        for uploads, senders, decoded in list(self._decode(block)):
            if self._keep:
                self.vectors.extend(spread(decoded, senders, block))
            if self._weights is not None:
                reused = None if self._keep else decoded
                decoded = np.multiply(decoded, self._weights[senders, None], out=reused)
            self._add(uploads, decoded)
        for payloads in self._payloads:
            payloads.update(dict.fromkeys(block.tolist()))
        self._summed += len(block)

    def _decode(self, block: Ints) -> Iterator[tuple[range, Ints, Floats]]:
        """One batch for each run of uploads of the same kind, which have the same senders."""
        first, ranks = 0, block.tolist()
        for kind, run in groupby(self.kinds[: len(self._payloads)]):
            uploads = range(first, first := first + len(list(run)))
            entries = list(map(self._payloads[uploads.start].get, ranks))
            senders = block[[each is not None for each in entries]] if None in entries else block
            sent, payloads = senders.tolist(), list[Any]()
            for upload in uploads:
                payloads += map(self._payloads[upload].get, sent)
            yield (
                uploads,
                senders,
                self._uplink.decode(self._number, kind, uploads, senders, payloads),
            )

    def _add(self, uploads: range, terms: Floats) -> None:
        sums = self.means[uploads.start : uploads.stop]
        if not self._summed:
            np.add.reduce(terms, 1, out=sums)
            return
        for client in terms.swapaxes(0, 1):
            sums += client
