"""Who uploads in a round, with which draws, and how shifts learn. Both ends run this code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats, Ints, add_multiple
from canita_common.compressors.base import Codec
from canita_common.stubs import federation_pb2 as pb

MAX_UPLOADS = 8


@dataclass(frozen=True)
class Uplink:
    """A compressor behind client sampling: send with probability q, and scale by 1/q.

    Messages are (uploads, senders, d) arrays, and payloads are listed in that order.
    """

    codec: Codec
    seed: int
    participation: float

    def senders(self, number: int, ranks: Ints) -> Ints:
        """The positions in `ranks` of the clients that upload in this round."""
        if self.participation == 1:
            return np.arange(len(ranks))
        chance = draws.chance(draws.keys(self.seed, number, ranks, draws.PARTICIPATION))
        return np.flatnonzero(chance < self.participation)

    def encode(self, number: int, ranks: Ints, vectors: Floats) -> tuple[list[bytes], Floats]:
        if not vectors.size:
            return [], vectors
        keys = self._keys(number, ranks, len(vectors))
        payloads, decoded = self.codec.encode(vectors.reshape(len(keys), -1), keys)
        return payloads, self._scaled(decoded).reshape(vectors.shape)

    def decode(self, number: int, ranks: Ints, uploads: int, payloads: Sequence[bytes]) -> Floats:
        shape = (uploads, len(ranks), self.codec.dimension)
        if not payloads:
            return np.zeros(shape)
        decoded = self.codec.decode(payloads, self._keys(number, ranks, uploads))
        return self._scaled(decoded).reshape(shape)

    def _keys(self, number: int, ranks: Ints, uploads: int) -> draws.Keys:
        # While the senders stay the same, a few keys cost as much as those of many rounds.
        span = 64 if self.participation == 1 and len(ranks) <= 256 else 1
        row = number % span
        rounds = range(number - row, number - row + span)
        keys: draws.Keys = _key_table(self.seed, rounds, tuple(ranks.tolist()), uploads)[row]
        return keys

    def _scaled(self, decoded: Floats) -> Floats:
        return decoded if self.participation == 1 else decoded / self.participation


@lru_cache(maxsize=4)
def _key_table(seed: int, rounds: range, ranks: tuple[int, ...], uploads: int) -> draws.Keys:
    messages = np.arange(uploads).repeat(len(ranks))
    table = draws.keys_of_rounds(seed, rounds, np.array(ranks * uploads), messages)
    table.flags.writeable = False
    return table


def sampled_omega(omega: float, participation: float) -> float:
    return omega if participation == 1 else (1 + omega) / participation - 1


def learn(shifts: Floats, senders: Ints, plan: pb.Plan, messages: Floats) -> None:
    """Line 6 of Algorithm 1, in place, for the given rows of `shifts`."""
    for upload, message in zip(plan.uploads, messages, strict=False):
        if not upload.shift_rate:
            continue
        if len(senders) == len(shifts):
            add_multiple(shifts, upload.shift_rate, message)
        else:
            shifts[senders] += upload.shift_rate * message
