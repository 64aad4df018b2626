"""A fast random rotation, after which any vector looks like Gaussian noise.

It flips signs and applies a Hadamard matrix, twice, with a fixed shuffle in between. One pass would
turn a single large entry into entries all of one size, and without the shuffle two large entries
would make neighbours alike. Nothing is normalised, so whole numbers stay whole, and the way back is
exact on every machine.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from canita_common import draws
from canita_common.arrays import Ints

Singles = NDArray[np.float32]


class Rotation:
    def __init__(self, key: draws.Keys, width: int) -> None:
        """`width` is a power of two from 1,024. Each set bit of the key's stream flips a sign."""
        words = draws.words(key, 0, width // 32).astype("<u8", copy=False)
        bits = np.unpackbits(words.view(np.uint8), bitorder="little").view(np.int8)
        self._first, self._second = (1 - 2 * bits).astype(np.float32).reshape(2, width)
        self._order, self._inverse = _shuffle(width)

    def forward(self, row: Singles) -> Singles:
        return _hadamard(_hadamard(row * self._first).take(self._order) * self._second)

    def back(self, row: Singles) -> Singles:
        return _hadamard((_hadamard(row) * self._second).take(self._inverse)) * self._first


@cache
def _shuffle(width: int) -> tuple[Ints, Ints]:
    """The order that sorts the first words of the key 0, and its inverse."""
    order = draws.words(np.zeros(1, np.uint64), 0, width)[0].argsort()
    return order, order.argsort()


def _hadamard(row: Singles) -> Singles:
    """The large matrix is a Kronecker product of three small ones, which BLAS applies quickly."""
    mixed = _sylvester(16) @ (row.reshape(-1, 32) @ _sylvester(32)).reshape(16, -1)
    return (_sylvester(len(row) // 512) @ mixed.reshape(16, -1, 32)).ravel()


@cache
def _sylvester(size: int) -> Singles:
    """Entry (i, j) is −1 if i and j share an odd number of bits, and else 1."""
    numbers = np.arange(size)
    is_odd = np.bitwise_count(numbers[:, None] & numbers) & 1
    return np.where(is_odd, -1, 1).astype(np.float32)
