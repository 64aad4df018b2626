"""The byte format of a quantised vector: its norm, then its levels in a Rice code.

A dense payload lists all d levels. A sparse one lists, for each level that is not zero, the gap
before it and the level. docs/compressors.md gives the format bit by bit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, repeat
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Ints
from canita_common.compressors import rice
from canita_common.errors import ProtocolError

Norms = NDArray[np.float32]
Levels = NDArray[np.int32]

_NORM_BITS = 31
_INFINITY = 0x7F800000
_LONG = 2**10
_PADDING = [bytes(-bits % 8) for bits in range(8)]
_1, _31 = np.array(1, np.int32), np.array(31, np.int32)


@dataclass(frozen=True, slots=True)
class _Layout:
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


def max_bytes(dimension: int, top: int) -> int:
    """Bound the size of a payload whose levels lie between −top and top."""
    # A dense code takes at most width + 3 bits a level, and the width is below the bit length of
    # 2·top. A sparse code is chosen on an estimate, which can fall short by a bit a level.
    return 12 + (dimension * ((2 * top).bit_length() + 3) + 7) // 8


def pack(norms: Norms, levels: Levels) -> list[bytes]:
    """Return a payload for each norm and row of levels."""
    dimension = levels.shape[1]
    folded = levels << _1  # 0, −1, 1, −2, 2, … become 0, 1, 2, 3, 4, …
    folded ^= levels >> _31
    present = folded.astype(np.bool_)
    counts = np.add.reduce(present, 1, np.int32).tolist()
    totals = np.add.reduce(folded, 1, np.int64).tolist()
    layouts = list(map(_choose, repeat(dimension), counts, totals))

    dense, sparse = _by_kind(layouts)
    numbers: rice.Numbers
    if not sparse:
        numbers = folded.ravel()
    elif not dense:
        numbers = _to_pairs(folded, present)
    else:
        pairs = _to_pairs(folded.take(sparse, 0), present.take(sparse, 0))
        numbers = np.concatenate((folded.take(dense, 0).ravel(), pairs))
    order = dense + sparse
    ordered = [layouts[row] for row in order]
    lows, quotients, ends = rice.encode(numbers, _widths(ordered))

    norm_bits = rice.unpack_bits(norms.astype("<f4", copy=False).tobytes())
    cuts = ends.take(list(accumulate([layout.numbers for layout in ordered]))).tolist()
    pieces: list[bytes] = []
    spans = [slice(0)] * len(order)
    low = start = offset = 0
    for row, layout, cut in zip(order, ordered, cuts, strict=True):
        header, low_bits = layout.header, layout.low_bits
        size = _NORM_BITS + len(header) + low_bits + cut - start
        norm = norm_bits[32 * row : 32 * row + _NORM_BITS]
        pieces += norm, header, lows[low : low + low_bits], quotients[start:cut], _PADDING[size % 8]
        spans[row] = slice(offset, offset := offset + (size + 7) // 8)
        low, start = low + low_bits, cut
    data = rice.pack_bits(b"".join(pieces))
    return [data[span] for span in spans]


def unpack(payloads: Sequence[bytes], dimension: int, top: int) -> tuple[Norms, Ints]:
    """Invert `pack`. Raises ProtocolError unless every payload is well formed."""
    if max(map(len, payloads)) > max_bytes(dimension, top):
        raise _malformed("is too long")
    max_width = (2 * top).bit_length()
    found = [_inspect(payload, dimension, max_width) for payload in payloads]
    layouts = [parts[1] for parts in found]

    dense, sparse = _by_kind(layouts)
    order = dense + sparse
    bits = rice.unpack_bits(b"".join([payloads[row] for row in order]))
    lows, quotients, offset = [], [], 0
    for row in order:
        _, layout, start, size = found[row]
        start += offset
        lows.append(bits[start - layout.low_bits : start])
        quotients.append(bits[start : offset + size])
        offset += size + -size % 8
    widths = _widths([layouts[row] for row in order])
    numbers = rice.decode(b"".join(lows), b"".join(quotients), widths)

    # From here on only the listed levels are touched, so a bad payload never costs d numbers.
    listed = len(dense) * dimension
    if sparse:
        counts = [layouts[row].entries for row in sparse]
        places = _places(numbers[listed::2], sparse, counts, dimension)
        numbers = np.concatenate((numbers[:listed], numbers[listed + 1 :: 2] + 1))
    if np.maximum.reduce(numbers, initial=0) > 2 * top:
        raise _malformed(f"holds a level beyond {top:,}")
    signs = numbers & _1
    numbers >>= _1
    numbers ^= np.negative(signs, out=signs)
    if sparse:
        levels = np.zeros((len(payloads), dimension), np.int64)
        levels.ravel()[places] = numbers[listed:]
        if dense:
            levels[dense] = numbers[:listed].reshape(-1, dimension)
    else:
        levels = numbers.reshape(-1, dimension)
    return np.array([parts[0] for parts in found], np.uint32).view(np.float32), levels


@lru_cache(maxsize=2**13)
def _choose(dimension: int, count: int, total: int) -> _Layout:
    """Pick the layout for `count` non-zero folded levels that add up to `total`."""
    dense = _layout(dimension, None, rice.best_width(dimension, total))
    if count == dimension:
        return dense
    sparse = _layout(dimension, count, rice.best_width(count, total - count))
    gap_total = (dimension - count) * count // (count + 1)
    dense_bits = len(dense.header) + rice.expected_bits(dimension, total, dense.widths[0])
    sparse_bits = (
        len(sparse.header)
        + rice.expected_bits(count, gap_total, sparse.widths[0])
        + rice.expected_bits(count, total - count, sparse.widths[1])
    )
    return sparse if sparse_bits < dense_bits else dense


@lru_cache(maxsize=2**11)
def _layout(dimension: int, count: int | None, width: int) -> _Layout:
    """Describe a sparse payload of `count` levels, or a dense one if `count` is None."""
    header = bytes([count is not None]) + bytes(width) + b"\1"
    if count is None:
        return _Layout(False, dimension, bytes([width]), dimension, dimension * width, header)
    header += bytes(count >> bit & 1 for bit in range((dimension - 1).bit_length()))
    widths = bytes([rice.best_width(count + 1, dimension - count), width])
    return _Layout(True, count, widths, 2 * count, count * sum(widths), header)


def _inspect(payload: bytes, dimension: int, max_width: int) -> tuple[int, _Layout, int, int]:
    """Check a payload's structure. Return its norm, its layout, and where its quotients lie."""
    bits = int.from_bytes(payload, "little")
    norm, rest = bits & 0x7FFFFFFF, bits >> 32
    width = (rest & -rest).bit_length() - 1
    if not (0 <= width <= max_width and 0 < norm < _INFINITY):
        raise _malformed("has a bad header")
    count = None
    if bits & 0x80000000:
        count = rest >> width + 1 & (1 << (dimension - 1).bit_length()) - 1
    layout = _layout(dimension, count, width)
    start = _NORM_BITS + len(layout.header) + layout.low_bits
    quotients = bits >> start
    size = start + quotients.bit_length()
    if quotients.bit_count() != layout.numbers or (size + 7) // 8 != len(payload):
        raise _malformed("is truncated, too long or corrupt")
    return norm, layout, start, size


def _by_kind(layouts: Sequence[_Layout]) -> tuple[list[int], list[int]]:
    """Return the dense rows and the sparse rows."""
    kinds: tuple[list[int], list[int]] = [], []
    for row, layout in enumerate(layouts):
        kinds[layout.sparse].append(row)
    return kinds


def _widths(layouts: list[_Layout]) -> rice.Widths | None:
    """Return the width of every number, or None if all are 0."""
    if not any(map(attrgetter("low_bits"), layouts)):
        return None
    first = layouts[0]
    if len(layouts) == 1 and first.entries >= _LONG and max(first.widths) <= 8:
        return first.widths
    return np.frombuffer(b"".join([layout.widths * layout.entries for layout in layouts]), np.int8)


def _to_pairs(folded: Levels, present: NDArray[np.bool_]) -> Ints:
    """List each non-zero level as the number of zeros before it, then its value less 1."""
    dimension = folded.shape[1]
    places = present.ravel().nonzero()[0]
    pairs = np.empty(2 * len(places), np.int64)
    gaps = pairs[::2]
    np.subtract(places, places // dimension * dimension, out=gaps)  # faster than %
    # A row's first gap is its column, which is then smaller than the distance to the last level.
    np.minimum(gaps[1:], places[1:] - places[:-1] - _1, out=gaps[1:])
    np.subtract(folded.ravel()[places], _1, out=pairs[1::2])
    return pairs


def _places(gaps: Ints, rows: list[int], counts: list[int], dimension: int) -> Ints:
    """Turn the gaps of the given rows into positions in the flattened batch."""
    reached = np.zeros(len(gaps) + 1, np.int64)
    np.add.accumulate(gaps + _1, out=reached[1:])
    bounds = reached.take([0, *accumulate(counts)])
    if np.maximum.reduce(bounds[1:] - bounds[:-1]) > dimension:
        raise _malformed("places a level beyond the last coordinate")
    reached[1:] += (np.array(rows) * dimension - bounds[:-1] - _1).repeat(counts)
    return reached[1:]


def _malformed(fault: str) -> ProtocolError:
    return ProtocolError(f"quant payload {fault}")
