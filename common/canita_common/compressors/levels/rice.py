"""Rice codes for many numbers at once.

A number v with width k is split into its k low bits and the quotient v >> k, written as that many
zeros and a one. All the low bits go in one plane and all the quotients in another, so both can be
written and read without a loop. A plane is a `bytes` object with one byte for each bit, which
makes it cheap to cut and join at any bit.
"""

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Ints

Numbers = NDArray[np.signedinteger]
Widths = NDArray[np.int8]
"""One for each number, each below 32."""

_1, _5, _31, _32 = (np.array(value) for value in (1, 5, 31, 32))


def encode(numbers: Numbers, widths: Widths | None) -> tuple[bytes, bytes, Ints]:
    """Return the low plane, the quotient plane, and where each quotient ends in its plane.

    The ends start with an extra 0. None means that all widths are 0.
    """
    ends = np.zeros(len(numbers) + 1, np.int64)
    quotients = ends[1:]
    quotients[:] = numbers
    lows = b"" if widths is None else _take_lows(quotients, widths.astype(np.int64))
    quotients += _1
    np.add.accumulate(ends, out=ends)
    plane = np.zeros(ends.item(-1) + 1, np.bool_)
    plane[ends] = True
    return lows, plane[1:].tobytes(), ends


def decode(lows: bytes, quotients: bytes, widths: Widths | None) -> Ints:
    """Invert `encode`. The caller has checked that the planes fit the widths."""
    ends = np.frombuffer(b"\1" + quotients, np.bool_).nonzero()[0]
    numbers: Ints = ends[1:] - ends[:-1]
    numbers -= _1
    if widths is not None:
        _add_lows(numbers, widths.astype(np.int64), lows)
    return numbers


def pack_bits(plane: bytes) -> bytes:
    return np.packbits(np.frombuffer(plane, np.uint8), bitorder="little").tobytes()


def unpack_bits(data: bytes) -> bytes:
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()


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


def _add_lows(numbers: Ints, widths: Ints, plane: bytes) -> None:
    """Shift the low bits into `numbers`."""
    data = pack_bits(plane) + bytes(8)
    # Overlapping 64-bit windows, 32 bits apart, so that every field lies inside one.
    windows = np.ndarray(len(data) // 4 - 1, "<i8", data, strides=(4,)).astype(np.int64)
    starts = np.add.accumulate(widths)
    starts -= widths
    lows = windows[starts >> _5]
    lows >>= starts & _31
    # This puts the quotient in place of all that lies above the low bits.
    numbers -= lows >> widths
    numbers <<= widths
    numbers += lows
