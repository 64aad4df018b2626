"""Rice codes for whole arrays.

A number v of width k has a low part, its k lowest bits, and a high part v >> k, which is written
in unary: as that many zeros and a one. All the low parts are kept in one string of bits and all the
high parts in another, so that neither needs a loop over the numbers.

The numbers come as a table, which is coded entry by entry. Each column has its own width.
A string of bits is a Python integer, first bit lowest, since that can be cut and joined at any bit.
"""

from collections.abc import Sequence
from itertools import accumulate
from operator import sub

import numpy as np
from numpy.typing import NDArray

from canita_common.compressors.batches import Bytes

Column = NDArray[np.signedinteger]

BLOCK = 2**16
"""Numbers or bits handled at once, so that temporary arrays stay in the cache."""

_1 = np.array(1, np.int32)


def encode(
    columns: Sequence[Column], widths: Sequence[int], counts: Sequence[int]
) -> tuple[int, int, list[int]]:
    """Return the low parts, the high parts, and the size of the latter in each run of entries.

    `counts` gives the number of entries in each run.
    """
    step = len(columns)
    # ends[i] is the number of bits that the first i high parts take.
    ends = np.zeros(step * len(columns[0]) + 1, np.int32)
    for i, column in enumerate(columns):
        np.add(column >> widths[i] if widths[i] else column, _1, out=ends[1 + i :: step])
    np.add.accumulate(ends, out=ends, dtype=np.int32)
    bounds = ends[::step].take([0, *accumulate(counts)]).tolist()
    bits = np.zeros(bounds[-1] + 1, np.uint8)
    for start in range(0, len(ends), BLOCK):
        bits[ends[start : start + BLOCK].astype(np.intp)] = 1
    highs = int.from_bytes(_pack(bits[1:]).tobytes(), "little")
    lows = _write_lows(columns, widths) if any(widths) else 0
    return lows, highs, list(map(sub, bounds[1:], bounds))


def decode(lows: int, highs: int, widths: Sequence[int]) -> list[Column]:
    """Return the columns. The caller has checked that both strings hold the same whole entries."""
    size = highs.bit_length()
    data = np.frombuffer(highs.to_bytes((size + 7) // 8, "little"), np.uint8)
    # No high part is longer than the string, so this type holds whatever a peer may have sent.
    dtype = np.int32 if size << max(widths) < 2**31 else np.int64
    numbers: Column = np.empty(highs.bit_count(), dtype)
    done, last = 0, -1
    for start in range(0, size, BLOCK):
        ones = _unpack(data[start // 8 : (start + BLOCK) // 8]).view(np.bool_).nonzero()[0]
        if len(ones):
            numbers[done] = start + ones.item(0) - last
            numbers[done + 1 : done + len(ones)] = ones[1:] - ones[:-1]
            done, last = done + len(ones), start + ones.item(-1)
    numbers -= _1
    columns = [np.ascontiguousarray(numbers[i :: len(widths)]) for i in range(len(widths))]
    if any(widths):
        _read_lows(lows, columns, widths)
    return columns


def _write_lows(columns: Sequence[Column], widths: Sequence[int]) -> int:
    """Gather each entry's low parts in one word, and keep only that word's used bits."""
    width, pieces = sum(widths), []
    size = _word_size(width)
    for start in range(0, len(columns[0]), BLOCK):
        words = columns[0][start : start + BLOCK].astype(f"<u{size}")
        if len(columns) == 2 and widths[1]:
            words &= (1 << widths[0]) - 1
            words |= columns[1][start : start + BLOCK].astype(words.dtype) << widths[0]
        pieces.append(_regroup(words.view(np.uint8), len(words), 8 * size, width).tobytes())
    return int.from_bytes(b"".join(pieces), "little")


def _read_lows(lows: int, columns: Sequence[Column], widths: Sequence[int]) -> None:
    """Invert `_write_lows`, and shift the low parts into the columns, which hold the high parts."""
    width, count = sum(widths), len(columns[0])
    size = _word_size(width)
    data = np.frombuffer(lows.to_bytes(count * width // 8 + size + 1, "little"), np.uint8)
    for start in range(0, count, BLOCK):
        piece = data[start * width // 8 : (start + BLOCK) * width // 8 + size]
        words = _regroup(piece, min(BLOCK, count - start), width, 8 * size).view(f"<u{size}")
        for column, own in zip(columns, widths, strict=True):
            if own:
                block = column[start : start + BLOCK]
                block <<= own
                block |= (words & (1 << own) - 1).astype(block.dtype)
                words >>= own


def _word_size(width: int) -> int:
    return 1 if width <= 8 else 2 if width <= 16 else 8


def _regroup(data: Bytes, count: int, spacing: int, length: int) -> Bytes:
    """Take `count` fields of `length` bits that begin `spacing` bits apart, and join them."""
    fields = np.ndarray(count, f"V{length}", _unpack(data), strides=(spacing,))
    return _pack(fields.copy().view(np.uint8))


def _pack(bits: Bytes) -> Bytes:
    return np.packbits(bits, bitorder="little")


def _unpack(data: Bytes) -> Bytes:
    return np.unpackbits(data, bitorder="little")
