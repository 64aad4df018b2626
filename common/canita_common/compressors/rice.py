"""Rice codes for many numbers at once.

A number v with width k is split into its k low bits and the quotient v >> k, written as that many
zeros and a one. All the low bits go in one plane and all the quotients in another, so both can be
written and read without a loop. A plane is a `bytes` object with one byte for each bit, which
makes it cheap to cut and join at any bit.
"""

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Ints
from canita_common.compressors.batches import BLOCK

Numbers = NDArray[np.signedinteger]
Widths = NDArray[np.int8] | bytes
"""One for each number, each below 32. Or, for speed, a repeating pattern, each at most 8."""

_1, _5, _31, _32 = (np.array(value) for value in (1, 5, 31, 32))


def best_width(count: int, total: int) -> int:
    """Return ⌊log₂(mean + ½)⌋, and at least 0: the width that minimises `expected_bits`."""
    return max(1, (2 * total + count) // (2 * count)).bit_length() - 1 if count else 0


def expected_bits(count: int, total: int, width: int) -> int:
    """Estimate the code's length for `count` numbers that add up to `total`."""
    low_total = count * (2**width - 1) // 2
    return count * (width + 1) + (max(0, total - low_total) >> width)


def encode(numbers: Numbers, widths: Widths | None) -> tuple[bytes, bytes, Ints]:
    """Return the low plane, the quotient plane, and where each quotient ends in its plane.

    The ends start with an extra 0. None means that all widths are 0.
    """
    ends = np.zeros(len(numbers) + 1, np.int64)
    quotients = ends[1:]
    quotients[:] = numbers
    lows = []
    if isinstance(widths, bytes):
        lows.append(_take_regular_lows(quotients, widths))
    elif widths is not None:
        for start in range(0, len(numbers), BLOCK):
            block = slice(start, start + BLOCK)
            lows.append(_take_lows(quotients[block], widths[block].astype(np.int64)))
    quotients += _1
    np.add.accumulate(ends, out=ends)
    plane = np.zeros(ends.item(-1) + 1, np.bool_)
    plane[ends] = True
    return b"".join(lows), plane[1:].tobytes(), ends


def decode(lows: bytes, quotients: bytes, widths: Widths | None) -> Ints:
    """Invert `encode`. The caller has checked that the planes fit the widths."""
    ends = np.frombuffer(b"\1" + quotients, np.bool_).nonzero()[0]
    numbers: Ints = ends[1:] - ends[:-1]
    numbers -= _1
    if isinstance(widths, bytes):
        _add_regular_lows(numbers, widths, lows)
    elif widths is not None:
        data = pack_bits(lows) + bytes(8)
        # Overlapping 64-bit windows, 32 bits apart, so that every field lies inside one.
        windows = np.ndarray(len(data) // 4 - 1, "<i8", data, strides=(4,)).astype(np.int64)
        offset = 0
        for start in range(0, len(numbers), BLOCK):
            block = slice(start, start + BLOCK)
            offset = _add_lows(numbers[block], widths[block].astype(np.int64), windows, offset)
    return numbers


def pack_bits(plane: bytes) -> bytes:
    return np.packbits(np.frombuffer(plane, np.uint8), bitorder="little").tobytes()


def unpack_bits(data: bytes) -> bytes:
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()


def _take_regular_lows(numbers: Ints, pattern: bytes) -> bytes:
    """`_take_lows` when the plane is a table, with a row for each turn of the pattern."""
    table = np.empty((len(numbers) // len(pattern), sum(pattern)), np.uint8)
    columns = iter(table.T)
    for place, width in enumerate(pattern):
        part = numbers[place :: len(pattern)]
        lows = part.astype(np.uint8)
        part >>= width
        for bit in range(width):
            np.not_equal(lows & 1 << bit, 0, out=next(columns).view(np.bool_))
    return table.tobytes()


def _add_regular_lows(numbers: Ints, pattern: bytes, plane: bytes) -> None:
    columns = iter(np.frombuffer(plane, np.uint8).reshape(-1, sum(pattern)).T)
    for place, width in enumerate(pattern):
        part = numbers[place :: len(pattern)]
        part <<= width
        part += sum(next(columns) * np.uint8(1 << bit) for bit in range(width))


def _take_lows(numbers: Ints, widths: Ints) -> bytes:
    """Shift the low bits out of `numbers`, and return their plane."""
    lows = numbers.copy()
    numbers >>= widths
    lows -= numbers << widths
    starts = np.add.accumulate(widths)
    size = starts.item(-1)
    starts -= widths
    # Each 32-bit word is summed in 64 bits, and what spills over is carried to the next.
    words = np.zeros(size // 32 + 1, np.int64)
    lows <<= starts & _31
    np.add.at(words, starts >> _5, lows)
    words[1:] += words[:-1] >> _32
    return unpack_bits(words.astype("<u4").tobytes())[:size]


def _add_lows(numbers: Ints, widths: Ints, windows: Ints, offset: int) -> int:
    """Shift the low bits from `offset` onwards into `numbers`, and return where they end."""
    starts = np.add.accumulate(widths)
    end: int = offset + starts.item(-1)
    starts -= widths
    starts += offset
    lows = windows[starts >> _5]
    lows >>= starts & _31
    # This puts the quotient in place of all that lies above the low bits.
    numbers -= lows >> widths
    numbers <<= widths
    numbers += lows
    return end
