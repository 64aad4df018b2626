"""One long payload, in blocks that stay in the cache."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_common.compressors.batches import Bytes
from canita_common.compressors.levels import rice
from canita_common.compressors.levels.layout import (
    NORM_BITS,
    Layout,
    Levels,
    choose,
    fold,
    inspect,
    misplaced,
    unfold,
)

Numbers = NDArray[np.integer[Any]]

_BLOCK = 2**15
_SLACK = 64
"""Bytes after a payload, into which the last words of `_fields` may reach."""


def pack(norm: np.float32, levels: Levels) -> bytes:
    blocks = [fold(levels[start : start + _BLOCK]) for start in range(0, len(levels), _BLOCK)]
    count = sum(int(np.count_nonzero(block)) for block in blocks)
    layout = choose(len(levels), count, sum(int(block.sum()) for block in blocks))
    head = rice.unpack_bits(norm.astype("<f4").tobytes())[:NORM_BITS] + layout.header
    start = len(head) + layout.low_bits
    lows, planes, done = _blank_lows(layout), [np.zeros(start % 8, np.bool_)], 0
    for columns in _pairs(blocks) if layout.sparse else ([block] for block in blocks):
        own, shift = lows[done : (done := done + len(columns[0]))], 0
        for numbers, width in zip(columns, layout.widths, strict=True):
            if width:
                own |= (numbers.astype(own.dtype) & (1 << width) - 1) << shift
                numbers >>= width
                shift += width
        planes.append(_unary(columns))
    quotients = np.packbits(np.concatenate(planes), bitorder="little")
    size = start // 8 + len(quotients)
    data = np.zeros(size + _SLACK, np.uint8)
    data[start // 8 : size] = quotients
    data[: (len(head) + 7) // 8] |= np.frombuffer(rice.pack_bits(head), np.uint8)
    for fields, words, shift in _fields(lows, data, layout):
        words |= fields << shift
    return data[:size].tobytes()


def unpack(payload: bytes, dimension: int, top: int) -> tuple[np.float32, Levels]:
    norm, layout, start, _ = inspect(payload, dimension, top)
    data, lows = np.frombuffer(payload + bytes(_SLACK), np.uint8), _blank_lows(layout)
    for fields, words, shift in _fields(lows, data, layout):
        np.right_shift(words, shift, out=fields)
    plane = np.unpackbits(data[(start - 1) // 8 :], bitorder="little")[(start - 1) % 8 :]
    plane[0] = 1  # So that the first quotient, too, follows a one.
    ones, step = plane.view(np.bool_).nonzero()[0], len(layout.widths)
    levels, last = np.zeros(dimension, np.int32), -1
    for first in range(0, layout.entries, _BLOCK // step):
        rows = slice(first, min(first + _BLOCK // step, layout.entries))
        ends, own, columns = ones[first * step : rows.stop * step + 1], lows[rows], []
        for place, width in enumerate(layout.widths):
            numbers = ends[place + 1 :: step] - ends[place:-1:step]  # Each is 1 too large.
            if width:
                numbers <<= width
                numbers += (own & (1 << width) - 1).astype(np.int64) + (1 - (1 << width))
                own = own >> width
            columns.append(numbers)
        if layout.sparse:
            columns[0][0] += last
            places = np.add.accumulate(columns[0], out=columns[0])
            if (last := places[-1]) >= dimension:
                raise misplaced()
            levels[places] = unfold(columns[1], top)
        else:
            levels[rows] = unfold(columns[0] - 1, top)
    return np.uint32(norm).view(np.float32), levels


def _pairs(blocks: Sequence[Levels]) -> Iterator[list[Numbers]]:
    """For each non-zero level, the number of zeros before it, and its value less 1."""
    last = -1
    for block in blocks:
        places = block.astype(np.bool_).nonzero()[0]
        if len(places):
            gaps = np.empty_like(places)
            gaps[0], last = places[0] - last, places[-1]
            np.subtract(places[1:], places[:-1], out=gaps[1:])
            gaps -= 1
            yield [gaps, block[places] - 1]
        last -= _BLOCK


def _unary(columns: Sequence[Numbers]) -> NDArray[np.bool_]:
    """The plane of one column of quotients, or of two that take turns."""
    ends = np.add(columns[0], len(columns), dtype=np.int64)
    if len(columns) == 2:
        ends += columns[1]
    np.add.accumulate(ends, out=ends)
    plane = np.zeros(ends[-1] + 1, np.bool_)
    plane[ends] = True
    if len(columns) == 2:
        ends -= columns[1] + 1
        plane[ends] = True
    return plane[1:]


def _blank_lows(layout: Layout) -> Numbers:
    """A word for each entry's low bits, in whole groups of eight. See `_fields` for the sizes."""
    width = sum(layout.widths)
    return np.zeros(
        -(-layout.entries // 8) * 8, "<u8" if width > 7 else "<u2" if width > 1 else "u1"
    )


def _fields(lows: Numbers, data: Bytes, layout: Layout) -> Iterator[tuple[Numbers, Numbers, int]]:
    """Every eighth entry's lows, the words of the payload that hold them, and their shift there.

    Eight fields of w bits take w bytes, so those words are evenly spaced. They are wide enough for
    a field at any shift, and narrow enough not to overlap.
    """
    width, first = sum(layout.widths), NORM_BITS + len(layout.header)
    for place in range(8 if layout.low_bits else 0):
        offset, shift = divmod(first + place * width, 8)
        yield lows[place::8], np.ndarray(len(lows) // 8, lows.dtype, data, offset, (width,)), shift
