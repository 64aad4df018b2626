"""The byte format of a quantised vector: its norm, a header, then its levels in a Rice code.

A dense payload has an entry for each of the d levels. A sparse one has an entry for each level that
is not zero: the gap before it, and the level. docs/reference/compressors.md gives every bit.

For a short vector, calling NumPy costs more than the arithmetic, so rows with the same Rice widths
are coded together, as one table of entries.

Two examples, with the bits after the norm and the sparse flag in the order in which they are read:

    94 01 50 41 74 f0 11      dense: norm 13.000385, levels 1, −2, 0, 0, 7
    001 (width 2)   01 11 00 00 01 (low parts)   1 1 1 1 0001 (high parts)

    00 00 80 bf 85 92 29      sparse: norm 1, d = 64, level −1 at index 5 and 1 at index 40
    1 (width 0)   010000 (2 entries)   1010 0100 (low parts)   1 1 001 01 (high parts)
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, repeat
from operator import and_, sub

import numpy as np
from numpy.typing import NDArray

from canita_common.compressors.levels import rice
from canita_common.compressors.levels.header import Header, choose_header, read_headers
from canita_common.errors import ProtocolError

Norms = NDArray[np.float32]
Levels = NDArray[np.int32]

_INFINITY = 0x7F800000  # as the bits of a float32
# NumPy takes a 0-d array faster than a Python integer, which it has to convert on every call.
_1, _2 = np.array(1, np.int32), np.array(2, np.int32)


def max_bytes(dimension: int, top: int) -> int:
    """Bound the size of a payload whose levels lie between −top and top."""
    # A dense code takes at most width + 3 bits a level, and the width is below the bit length of
    # 2·top. A sparse code is chosen on an estimate, which can fall short by a bit a level.
    return 12 + (dimension * ((2 * top).bit_length() + 3) + 7) // 8


def pack(norms: Norms, levels: Levels) -> list[bytes]:
    """Return a payload for each positive norm and row of levels."""
    folded = fold(levels)
    counts = np.add.reduce(folded.astype(np.bool_), 1, np.int32).tolist()
    totals = np.add.reduce(folded, 1, np.int64).tolist()
    headers = list(map(choose_header, repeat(levels.shape[1]), counts, totals))
    norm_bits, payloads = norms.view(np.uint32).tolist(), [b""] * len(levels)
    for widths, rows in _rows_by_widths(headers).items():
        table = folded if len(rows) == len(folded) else folded.take(rows, 0)
        columns = [table.ravel()] if len(widths) == 1 else _gaps_and_values(table)
        lows, highs, sizes = rice.encode(columns, widths, [headers[row].entries for row in rows])
        for row, size in zip(rows, sizes, strict=True):
            header = headers[row]
            bits = norm_bits[row] | header.bits | (highs & (1 << size) - 1) << header.highs_start
            highs >>= size
            if header.lows_size:
                bits |= (lows & (1 << header.lows_size) - 1) << header.lows_start
                lows >>= header.lows_size
            payloads[row] = bits.to_bytes((header.highs_start + size + 7) // 8, "little")
    return payloads


def unpack(payloads: Sequence[bytes], dimension: int, top: int) -> tuple[Norms, Levels]:
    """Invert `pack`, for levels between −top and top.

    Raises ProtocolError unless every payload is well formed. Each is checked before it is joined
    to the others, so that a bad payload cannot change what another decodes to.
    """
    if max(map(len, payloads)) > max_bytes(dimension, top):
        raise _malformed("is too long")
    strings = [int.from_bytes(payload, "little") for payload in payloads]
    headers = read_headers(strings, dimension, widest=(2 * top).bit_length())
    norm_bits = list(map(and_, strings, repeat(0x7FFFFFFF)))
    if min(norm_bits) == 0 or max(norm_bits) >= _INFINITY:
        raise _malformed("has a bad header")
    norms = np.array(norm_bits, np.uint32).view(np.float32)
    tables = []
    for widths, rows in _rows_by_widths(headers).items():
        lows, highs, step = 0, 0, len(widths)
        for row in reversed(rows):
            header = headers[row]
            own = strings[row] >> header.highs_start
            size = own.bit_length()
            whole = (header.highs_start + size + 7) // 8 == len(payloads[row])
            # Each number's high part ends in the only one that it has.
            if not whole or own.bit_count() != step * header.entries:
                raise _malformed("is truncated, too long or corrupt")
            highs = highs << size | own
            if size := header.lows_size:
                lows = lows << size | strings[row] >> header.lows_start & (1 << size) - 1
        columns = rice.decode(lows, highs, widths)
        if step == 1:
            table = _unfold(columns[0], top).reshape(-1, dimension)
        else:
            table = _spread(columns, [headers[row].entries for row in rows], dimension, top)
        if len(rows) == len(payloads):
            return norms, table
        tables.append((rows, table))
    levels = np.empty((len(payloads), dimension), np.int32)
    for rows, table in tables:
        levels[rows] = table
    return norms, levels


def fold(levels: Levels) -> Levels:
    """0, −1, 1, −2, 2, … become 0, 1, 2, 3, 4, …"""
    # Computed as |4q + 1| // 2, which needs no second array.
    folded = levels << _2
    folded += _1
    np.abs(folded, out=folded)
    folded >>= _1
    return folded


def _unfold(numbers: rice.Column, top: int) -> Levels:
    """Invert `fold`, in place. Raises ProtocolError unless every level is within ±top."""
    if np.maximum.reduce(numbers, initial=0) > 2 * top:
        raise _malformed(f"holds a level beyond {top:,}")
    levels = numbers.astype(np.int32, copy=False)
    for start in range(0, len(levels), rice.BLOCK):
        block = levels[start : start + rice.BLOCK]
        signs = -(block & _1)
        block >>= _1
        block ^= signs
    return levels


def _rows_by_widths(headers: Sequence[Header]) -> dict[tuple[int, ...], list[int]]:
    rows = defaultdict(list)
    for row, header in enumerate(headers):
        rows[header.widths].append(row)
    return rows


def _gaps_and_values(folded: Levels) -> list[rice.Column]:
    """For each non-zero level, return the number of zeros before it, and its value less 1."""
    dimension = folded.shape[1]
    indices = folded.astype(np.bool_).ravel().nonzero()[0]
    values = folded.take(indices)
    values -= _1
    gaps = indices.astype(np.int32)
    gaps[1:] -= indices[:-1]
    gaps[1:] -= _1
    if len(folded) > 1:  # A row's first gap begins with the row, not at an earlier row's level.
        np.minimum(gaps, indices % dimension, out=gaps)
    return [gaps, values]


def _spread(columns: list[rice.Column], counts: list[int], dimension: int, top: int) -> Levels:
    """Invert `_gaps_and_values` and `fold`, for rows with `counts` entries."""
    gaps, values = columns
    # reached[i] is the number of coordinates that the first i entries cover.
    reached = np.zeros(len(gaps) + 1, np.int64)
    np.add(gaps, _1, out=reached[1:])
    np.add.accumulate(reached, out=reached)
    bounds = reached.take([0, *accumulate(counts)]).tolist()
    if max(map(sub, bounds[1:], bounds)) > dimension:
        raise _malformed("places a level beyond the last coordinate")
    levels = _unfold(values + _1, top)
    # `reached` counts from 1, so the array starts with a spare element. The offsets make each row's
    # count begin where that row does.
    flat = np.zeros(len(counts) * dimension + 1, np.int32)
    if len(counts) > 1:
        offsets = [row * dimension - bound for row, bound in enumerate(bounds[:-1])]
        reached[1:] += np.array(offsets).repeat(counts)
    flat[reached[1:]] = levels
    return flat[1:].reshape(-1, dimension)


def _malformed(fault: str) -> ProtocolError:
    return ProtocolError(f"quant payload {fault}")
