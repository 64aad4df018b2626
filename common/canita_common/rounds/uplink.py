"""Who uploads in a round, and how their vectors are coded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats, Ints
from canita_common.compressors import Codec, make_codec
from canita_common.rounds.replica import Misuse, Replica

COMPRESSED, FLOAT32, NUMBER, BYTES = "cfnb"
"""The kinds of upload. The first two are vectors, and the others reports."""


@dataclass
class Uploads:
    """What some clients send in a round: for each upload, a list with an entry for each client.

    The entry is None if that client does not send it.
    """

    kinds: str = ""
    """A letter for each upload. The vectors come first."""
    entries: list[list[Any]] = field(default_factory=list)

    @property
    def vectors(self) -> int:
        return len(self.kinds.rstrip(NUMBER + BYTES))

    def add_vector(self, kind: str, entries: list[Any]) -> None:
        """After the other vectors, and before any reports."""
        place = self.vectors
        self.kinds = self.kinds[:place] + kind + self.kinds[place:]
        self.entries.insert(place, entries)

    def of(self, start: int, stop: int) -> "Uploads":
        return Uploads(self.kinds, [entries[start:stop] for entries in self.entries])

    def flat(self, kinds: str) -> list[Any]:
        """The entries of these kinds as the wire lists them: by upload, then by client."""
        pairs = zip(self.kinds, self.entries, strict=True)
        return [entry for kind, own in pairs if kind in kinds for entry in own if entry is not None]


class Uplink:
    """Clients go by their positions in the replica's ranks."""

    def __init__(self, replica: Replica, codec: Codec) -> None:
        run, method = replica.run, replica.method
        self.codecs = {COMPRESSED: codec, FLOAT32: make_codec("identity", codec.dimension)}
        self.dimension = codec.dimension
        self.everyone = np.arange(len(replica.ranks))
        self._seed, self._ranks, self._participation = run.seed, replica.ranks, run.participation
        self._scaled = method.sampling == "scaled"
        self._divisor = run.participation if self._scaled else 1.0
        if method.compression == "contractive" and codec.omega is not None:
            self._divisor = 1 + run.omega
        self._drawn = -1, self.everyone
        self._keys_from, self._keys = 0, np.zeros((0, 0, 0), np.uint64)
        self._encoders: dict[str, Codec] = {}  # By kind, the codec that expects those keys.

    def runners(self, number: int) -> Ints:
        """The clients whose half of the method runs in this round."""
        return self.everyone if self._scaled else self.senders(number, COMPRESSED)

    def senders(self, number: int, kind: str) -> Ints:
        """The clients that send an upload of this kind."""
        if self._participation == 1 or (self._scaled and kind != COMPRESSED):
            return self.everyone
        if self._drawn[0] != number:
            chance = draws.chance(draws.keys(self._seed, number, self._ranks, draws.PARTICIPATION))
            self._drawn = number, np.flatnonzero(chance < self._participation)
        return self._drawn[1]

    def among(self, clients: Ints, ranks: Ints) -> list[bool]:
        """At the server: for each of a stream's ranks, whether it is one of `clients`."""
        if clients is self.everyone:
            return [True] * len(ranks)
        found: list[bool] = (
            clients.searchsorted(ranks, "right") > clients.searchsorted(ranks)
        ).tolist()
        return found

    def encode(
        self, number: int, kind: str, first: int, senders: Ints, vectors: Floats
    ) -> tuple[list[bytes], Floats]:
        """Code consecutive uploads from number `first`, shaped (uploads, senders, dimension)."""
        if not vectors.size:
            return [], vectors
        keys = self._keys_of(number, first, len(vectors), senders)
        if kind not in self._encoders:
            self._encoders[kind] = self.codecs[kind].expecting(self._keys.ravel())
        payloads, decoded = self._encoders[kind].encode(vectors.reshape(len(keys), -1), keys)
        return payloads, self._divided(kind, decoded).reshape(vectors.shape)

    def decode(
        self, number: int, kind: str, uploads: range, senders: Ints, payloads: Sequence[bytes]
    ) -> Floats:
        """The inverse of `encode`. Raises ProtocolError if a payload is malformed."""
        codec = self.codecs[kind]
        shape = (len(uploads), len(senders), codec.dimension)
        if not payloads:
            return np.zeros(shape)
        keys = self._keys_of(number, uploads.start, len(uploads), senders)
        return self._divided(kind, codec.decode(payloads, keys)).reshape(shape)

    def _keys_of(self, number: int, first: int, count: int, senders: Ints) -> draws.Keys:
        row, (rounds, uploads, _) = number - self._keys_from, self._keys.shape
        if not (0 <= row < rounds and first + count <= uploads):
            # NumPy's cost is per call, so a few clients' keys are drawn for many rounds at once.
            n, uploads, row = len(self._ranks), max(uploads, first + count), 0
            ahead = range(number, number + (32 if n <= 256 else 1))
            ranks, messages = np.tile(self._ranks, uploads), np.arange(uploads).repeat(n)
            table = draws.keys_of_rounds(self._seed, ahead, ranks, messages)
            self._keys_from, self._keys = number, table.reshape(len(ahead), uploads, n)
            self._encoders.clear()
        keys = self._keys[row, first : first + count]
        return (keys if len(senders) == len(self._ranks) else keys[:, senders]).ravel()

    def _divided(self, kind: str, decoded: Floats) -> Floats:
        return decoded if self._divisor == 1 or kind == FLOAT32 else decoded / self._divisor


def spread(rows: Floats, senders: Ints, clients: Ints) -> Floats:
    """From (uploads, senders, dimension) to a row for each of `clients`, zero if it sent none."""
    if len(senders) == len(clients):
        return rows
    full = np.zeros((len(rows), len(clients), rows.shape[2]))
    full[:, clients.searchsorted(senders)] = rows
    return full


def unequal_uploads(replica: Replica) -> Exception:
    fault = Misuse(
        "one client sent other things than another. All must make the same calls to send and "
        "report, so decide on those from client.round, client.coin or client.shared"
    )
    return replica.explained(fault, replica.method.client)


def sampled_omega(omega: float, participation: float) -> float:
    return omega if participation == 1 else (1 + omega) / participation - 1
