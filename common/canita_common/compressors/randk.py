"""Random sparsification: k coordinates, chosen by the key so that no index is sent.

Values are rounded to float32 without bias. If a is the float32 nearest to xⱼ and b is its neighbour
on the other side of xⱼ, b is sent when chance(key)·|b − a| < |xⱼ − a|. ω ignores this rounding.
The receiver multiplies by the float64 d/k.

With k = 2, (3, −4, 0, 0.1, 12) is sent as 00 00 40 40 00 00 80 c0, for (7.5, −10, 0, 0, 0).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from canita_common import draws
from canita_common.arrays import Floats, Ints
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import (
    FLOAT32_MAX,
    read_floats,
    require_within,
    row_blocks,
    split_rows,
)
from canita_common.draws import Keys


class RandK(Codec):
    """C(x) = (d/k)·x on a uniformly random set of k coordinates and 0 elsewhere; ω = d/k − 1."""

    def __init__(self, dimension: int, kept: int) -> None:
        self.dimension = dimension
        self.kept = kept
        self.spec = f"randk:{kept}"
        self.omega = dimension / kept - 1
        self.paper_bits = 32.0 * kept
        self.max_payload = 4 * kept

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        payloads: list[bytes] = []
        decoded = np.zeros(vectors.shape)
        for rows in row_blocks(*vectors.shape):
            require_within(vectors[rows], FLOAT32_MAX, "randk")
            chosen = self._choose(keys[rows])
            exact = vectors[rows].take(chosen).reshape(-1, self.kept)
            rounded = _round_at_random(exact, draws.chance(keys[rows])[:, None])
            payloads += split_rows(rounded.astype("<f4", copy=False))
            self._spread(rounded.astype(np.float64), chosen, decoded[rows])
        return payloads, decoded

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        values = read_floats(payloads, self.kept, "randk")
        decoded = np.zeros((len(payloads), self.dimension))
        for rows in row_blocks(*decoded.shape):
            self._spread(values[rows], self._choose(keys[rows]), decoded[rows])
        return decoded

    def _choose(self, keys: Keys) -> Ints:
        """Return the flat positions of each row's k smallest words, which never tie."""
        words = draws.words(keys, 0, self.dimension)
        largest_kept = np.partition(words, self.kept - 1)[:, self.kept - 1, None]
        return (words <= largest_kept).ravel().nonzero()[0]

    def _spread(self, values: Floats, chosen: Ints, out: Floats) -> None:
        out.ravel()[chosen] = values.ravel() * (self.dimension / self.kept)


def _round_at_random(exact: Floats, uniform: Floats) -> NDArray[np.float32]:
    """Round to one of the two neighbouring float32 values, without bias."""
    nearest = exact.astype(np.float32)
    error = exact - nearest
    other = np.nextafter(nearest, np.copysign(FLOAT32_MAX, error).astype(np.float32))
    return np.where(uniform * np.abs(other - nearest) < np.abs(error), other, nearest)
