"""How a payload is laid out: choosing its header, and checking one that has arrived."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Ints
from canita_common.errors import ProtocolError

Norms = NDArray[np.float32]
Levels = NDArray[np.int32]

NORM_BITS = 31

_INFINITY = 0x7F800000
_1, _31 = np.array(1, np.int32), np.array(31, np.int32)


@dataclass(frozen=True, slots=True)
class Layout:
    sparse: bool
    entries: int
    """How many levels are listed."""
    widths: bytes
    """The Rice widths of an entry: that of its gap if it has one, then that of its level."""
    numbers: int
    """How many numbers the entries hold."""
    low_bits: int
    header: bytes
    """The bits that follow the norm, a byte for each."""
    unary: bool = False
    """Whether it is dense and has no low bits."""


def max_bytes(dimension: int, top: int) -> int:
    """Bound the size of a payload whose levels lie between −top and top."""
    # A dense code takes at most width + 3 bits a level, and the width is below the bit length of
    # 2·top. A sparse code is chosen on an estimate, which can fall short by a bit a level.
    return 12 + (dimension * ((2 * top).bit_length() + 3) + 7) // 8


def fold(levels: Levels) -> Levels:
    """0, −1, 1, −2, 2, … become 0, 1, 2, 3, 4, …"""
    folded = levels << _1
    folded ^= levels >> _31
    return folded


def unfold(numbers: Ints, top: int) -> Levels:
    """Invert `fold`. Raises ProtocolError unless every level lies between −top and top."""
    if np.maximum.reduce(numbers, initial=0) > 2 * top:
        raise malformed(f"holds a level beyond {top:,}")
    levels = numbers.astype(np.int32)
    signs = levels & _1
    levels >>= _1
    levels ^= np.negative(signs, out=signs)
    return levels


@lru_cache(maxsize=2**13)
def choose(dimension: int, count: int, total: int) -> Layout:
    """Pick the layout for `count` non-zero folded levels that add up to `total`."""
    dense = _layout(dimension, None, _best_width(dimension, total))
    if count == dimension:
        return dense
    sparse = _layout(dimension, count, _best_width(count, total - count))
    gap_total = (dimension - count) * count // (count + 1)
    dense_bits = len(dense.header) + _expected_bits(dimension, total, dense.widths[0])
    sparse_bits = (
        len(sparse.header)
        + _expected_bits(count, gap_total, sparse.widths[0])
        + _expected_bits(count, total - count, sparse.widths[1])
    )
    return sparse if sparse_bits < dense_bits else dense


def inspect(payload: bytes, dimension: int, top: int) -> tuple[int, Layout, int, int]:
    """Check a payload's structure. Return its norm's bits, its layout, and its quotients' span."""
    if len(payload) > max_bytes(dimension, top):
        raise malformed("is too long")
    bits = int.from_bytes(payload, "little")
    norm, rest = bits & 0x7FFFFFFF, bits >> 32 & 0xFFFFFFFFFFFFFFF
    width = (rest & -rest).bit_length() - 1
    if not (0 <= width <= (2 * top).bit_length() and 0 < norm < _INFINITY):
        raise malformed("has a bad header")
    count = None
    if bits & 0x80000000:
        count = rest >> width + 1 & (1 << (dimension - 1).bit_length()) - 1
    layout = _layout(dimension, count, width)
    start = NORM_BITS + len(layout.header) + layout.low_bits
    quotients = bits >> start
    size = start + quotients.bit_length()
    if quotients.bit_count() != layout.numbers or (size + 7) // 8 != len(payload):
        raise malformed("is truncated, too long or corrupt")
    return norm, layout, start, size


def malformed(fault: str) -> ProtocolError:
    return ProtocolError(f"quant payload {fault}")


def misplaced() -> ProtocolError:
    return malformed("places a level beyond the last coordinate")


@lru_cache(maxsize=2**11)
def _layout(dimension: int, count: int | None, width: int) -> Layout:
    """Describe a sparse payload of `count` levels, or a dense one if `count` is None."""
    header = bytes([count is not None]) + bytes(width) + b"\1"
    if count is None:
        low_bits = dimension * width
        return Layout(False, dimension, bytes([width]), dimension, low_bits, header, not width)
    header += bytes(count >> bit & 1 for bit in range((dimension - 1).bit_length()))
    widths = bytes([_best_width(count + 1, dimension - count), width])
    return Layout(True, count, widths, 2 * count, count * sum(widths), header)


def _best_width(count: int, total: int) -> int:
    """Return ⌊log₂(mean + ½)⌋, and at least 0: the width that minimises `_expected_bits`."""
    return max(1, (2 * total + count) // (2 * count)).bit_length() - 1 if count else 0


def _expected_bits(count: int, total: int, width: int) -> int:
    """Estimate the code's length for `count` numbers that add up to `total`."""
    low_total = count * (2**width - 1) // 2
    return count * (width + 1) + (max(0, total - low_total) >> width)
