"""Any short payloads, all at once."""

from collections.abc import Sequence
from itertools import accumulate
from operator import attrgetter

import numpy as np

from canita_common.arrays import Ints
from canita_common.compressors.levels import rice
from canita_common.compressors.levels.layout import (
    NORM_BITS,
    Layout,
    Levels,
    Norms,
    inspect,
    misplaced,
    unfold,
)

_PADDING = [bytes(-bits % 8) for bits in range(8)]
_1 = np.array(1, np.int32)


def pack(norms: Norms, folded: Levels, layouts: Sequence[Layout]) -> list[bytes]:
    dense, sparse = _by_kind(layouts)
    numbers: rice.Numbers
    if not sparse:
        numbers = folded.ravel()
    elif not dense:
        numbers = _to_pairs(folded)
    else:
        pairs = _to_pairs(folded.take(sparse, 0))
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
        size = NORM_BITS + len(header) + low_bits + cut - start
        norm = norm_bits[32 * row : 32 * row + NORM_BITS]
        pieces += norm, header, lows[low : low + low_bits], quotients[start:cut], _PADDING[size % 8]
        spans[row] = slice(offset, offset := offset + (size + 7) // 8)
        low, start = low + low_bits, cut
    data = rice.pack_bits(b"".join(pieces))
    return [data[span] for span in spans]


def unpack(payloads: Sequence[bytes], dimension: int, top: int) -> tuple[Norms, Levels]:
    found = [inspect(payload, dimension, top) for payload in payloads]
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

    listed = len(dense) * dimension
    if sparse:
        counts = [layouts[row].entries for row in sparse]
        places = _places(numbers[listed::2], sparse, counts, dimension)
        numbers = np.concatenate((numbers[:listed], numbers[listed + 1 :: 2] + 1))
    values = unfold(numbers, top)
    if sparse:
        levels = np.zeros((len(payloads), dimension), np.int32)
        levels.ravel()[places] = values[listed:]
        if dense:
            levels[dense] = values[:listed].reshape(-1, dimension)
    else:
        levels = values.reshape(-1, dimension)
    return np.array([parts[0] for parts in found], np.uint32).view(np.float32), levels


def _by_kind(layouts: Sequence[Layout]) -> tuple[list[int], list[int]]:
    """Return the dense rows and the sparse rows."""
    kinds: tuple[list[int], list[int]] = [], []
    for row, layout in enumerate(layouts):
        kinds[layout.sparse].append(row)
    return kinds


def _widths(layouts: list[Layout]) -> rice.Widths | None:
    """Return the width of every number, or None if all are 0."""
    if not any(map(attrgetter("low_bits"), layouts)):
        return None
    return np.frombuffer(b"".join([layout.widths * layout.entries for layout in layouts]), np.int8)


def _to_pairs(folded: Levels) -> Ints:
    """List each non-zero level as the number of zeros before it, then its value less 1."""
    dimension = folded.shape[1]
    places = folded.astype(np.bool_).ravel().nonzero()[0]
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
        raise misplaced()
    reached[1:] += (np.array(rows) * dimension - bounds[:-1] - _1).repeat(counts)
    return reached[1:]
