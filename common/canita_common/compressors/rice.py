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

_1, _5, _31, _32 = (np.array(value) for value in (1, 5, 31, 32))


def best_width(count: int, total: int) -> int:
    """Return ⌊log₂(mean + ½)⌋, and at least 0: the width that minimises `expected_bits`."""
    return max(1, (2 * total + count) // (2 * count)).bit_length() - 1 if count else 0


def expected_bits(count: int, total: int, width: int) -> int:
    """Estimate the code's length for `count` numbers that add up to `total`."""
    low_total = count * (2**width - 1) // 2
    return count * (width + 1) + (max(0, total - low_total) >> width)


def encode(numbers: Numbers, widths: Ints | None) -> tuple[bytes, bytes, Ints]:
    """Return the low plane, the quotient plane, and where each quotient ends in its plane.

    The ends start with an extra 0. Widths are below 32, and None means that all are 0.
    """
    ends = np.zeros(len(numbers) + 1, np.int64)
    if widths is None:
        lows = b""
        np.add(numbers, _1, out=ends[1:])
    else:
        quotients = numbers >> widths
        lows = _write_fields(numbers - (quotients << widths), widths)
        np.add(quotients, _1, out=ends[1:])
    np.add.accumulate(ends, out=ends)
    plane = np.zeros(ends[-1] + 1, np.bool_)
    plane[ends] = True
    return lows, plane[1:].tobytes(), ends


def decode(lows: bytes, quotients: bytes, widths: Ints | None) -> Ints:
    """Invert `encode`. The caller has checked that the planes fit the widths."""
    ends = np.frombuffer(b"\1" + quotients, np.bool_).nonzero()[0]
    numbers: Ints = ends[1:] - ends[:-1]
    numbers -= _1
    if widths is not None:
        numbers <<= widths
        numbers += _read_fields(lows, widths)
    return numbers


def pack_bits(plane: bytes) -> bytes:
    return np.packbits(np.frombuffer(plane, np.uint8), bitorder="little").tobytes()


def unpack_bits(data: bytes) -> bytes:
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").tobytes()


def _write_fields(fields: Ints, widths: Ints) -> bytes:
    starts = np.add.accumulate(widths)
    size = int(starts[-1])
    starts -= widths
    # Each 32-bit word is summed in 64 bits, and what spills over is carried to the next.
    words = np.zeros(size // 32 + 1, np.int64)
    fields <<= starts & _31
    np.add.at(words, starts >> _5, fields)
    words[1:] += words[:-1] >> _32
    return unpack_bits(words.astype("<u4").tobytes())[:size]


def _read_fields(plane: bytes, widths: Ints) -> Ints:
    starts = np.add.accumulate(widths)
    starts -= widths
    data = pack_bits(plane) + bytes(8)
    # Overlapping 64-bit windows, 32 bits apart, so that every field lies inside one.
    windows = np.ndarray(len(data) // 4 - 1, "<i8", data, strides=(4,)).astype(np.int64)
    fields: Ints = windows[starts >> _5]
    fields >>= starts & _31
    fields &= (_1 << widths) - _1
    return fields
