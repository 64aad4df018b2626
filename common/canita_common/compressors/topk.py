"""Greedy sparsification: the k largest coordinates, and their positions in an Elias–Fano code.

The code sends the low w bits of each position as they are. The rest goes into a bitmap, in which
the i-th position p sets bit (p >> w) + i. Adding i keeps positions with the same high part apart.
With w = 0 they are apart already, so the bitmap has simply a bit for each coordinate.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Floats, Ints
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import (
    FLOAT32_MAX,
    Bytes,
    join_rows,
    require_within,
    row_blocks,
    split_rows,
)
from canita_common.draws import Keys
from canita_common.errors import ProtocolError


class TopK(Codec):
    """T(x) = x on its k largest coordinates and 0 elsewhere. It is biased, with a = k/d."""

    def __init__(self, dimension: int, kept: int) -> None:
        self.dimension = dimension
        self.kept = kept
        self.spec = f"topk:{kept}"
        self.omega = None
        self.paper_bits = kept * (32.0 + (dimension - 1).bit_length())
        sizes = [dimension] + [kept * (w + 1) + (dimension - 1 >> w) for w in range(1, 27)]
        self._position_bits = min(sizes)
        self._width = sizes.index(self._position_bits)
        self.max_payload = 4 * kept + (self._position_bits + 7) // 8

    @property
    def contraction(self) -> float:
        return self.kept / self.dimension

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        payloads: list[bytes] = []
        decoded = np.zeros(vectors.shape)
        for rows in row_blocks(*vectors.shape):
            require_within(vectors[rows], FLOAT32_MAX, "topk")
            rounded = vectors[rows].astype("<f4", order="C")
            chosen = self._choose(rounded)
            values = rounded.take(chosen)
            decoded[rows].put(chosen, values)
            positions = self._write(chosen - _row_starts(len(chosen), self.dimension))
            payloads += split_rows(np.concatenate((values.view(np.uint8), positions), axis=1))
        return payloads, decoded

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        table = join_rows(payloads, self.max_payload, "topk")
        values = table[:, : 4 * self.kept].view("<f4")
        if not np.isfinite(values).all():
            raise ProtocolError("topk payload holds NaN or infinity")
        positions = self._read(table[:, 4 * self.kept :])
        positions += _row_starts(len(table), self.dimension)
        decoded = np.zeros((len(table), self.dimension))
        decoded.put(positions, values)
        return decoded

    def _choose(self, x: NDArray[np.float32]) -> Ints:
        """Return where each row's k largest sizes are in the flattened x, in ascending order."""
        # Sizes are in the same order as their bit patterns, and integers partition faster.
        sizes = np.abs(x).view(np.int32)
        dropped = self.dimension - self.kept
        least = np.partition(sizes, dropped)[:, dropped, None].copy()
        chosen = sizes >= least
        if np.count_nonzero(chosen) > len(x) * self.kept:
            # Of the coordinates that tie for the last places, keep those with the lowest indices.
            tied = sizes == least
            room = self.kept - np.count_nonzero(sizes > least, axis=1, keepdims=True)
            chosen ^= tied & (tied.cumsum(axis=1, dtype=np.int32) > room)
        return np.flatnonzero(chosen).reshape(-1, self.kept)

    def _write(self, positions: Ints) -> Bytes:
        w, k = self._width, self.kept
        bits = np.zeros((len(positions), self._position_bits), np.uint8)
        for bit in range(w):
            bits[:, bit : k * w : w] = positions >> bit & 1
        ones = (positions >> w) + np.arange(k * w, k * w + k) if w else positions
        bits.put(ones + _row_starts(*bits.shape), 1)
        return np.packbits(bits, axis=1, bitorder="little")

    def _read(self, code: Bytes) -> Ints:
        w, k = self._width, self.kept
        bits = np.unpackbits(code, axis=1, bitorder="little")
        bitmap = bits[:, k * w :].view(np.bool_)
        ones = np.flatnonzero(bitmap)
        if len(ones) != len(code) * k:
            raise ProtocolError(f"topk payload does not hold {k:,} positions")
        positions = ones.reshape(-1, k) - _row_starts(*bitmap.shape)
        if w:
            positions -= np.arange(k)
            positions <<= w
            for bit in range(w):
                positions |= bits[:, bit : k * w : w].astype(np.int64) << bit
        # A one in the padding, or in the wrong row of the batch, gives a position out of range.
        inside = (positions[:, 0] >= 0).all() and (positions[:, -1] < self.dimension).all()
        if not inside or (positions[:, 1:] <= positions[:, :-1]).any():
            raise ProtocolError("topk payload has positions that are out of order or out of range")
        return positions


def _row_starts(rows: int, length: int) -> Ints:
    """Return a column that says where each row begins in a flattened table."""
    return np.arange(0, rows * length, length)[:, None]
