"""Short dense payloads without low bits, which is what ⌈√d⌉ levels make of most gradients.

After the norm's four bytes, such a payload is a one and then d unary numbers.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from canita_common.compressors.levels.layout import Levels, Norms, unfold

_1 = np.array(1, np.int32)


def pack(norms: Norms, folded: Levels) -> list[bytes]:
    rows, dimension = folded.shape
    width = _width(dimension)
    starts = range(0, rows * width, width)
    ones = np.empty((rows, dimension + 1), np.int64)
    ones[:, 0] = np.arange(32, 8 * rows * width, 8 * width)
    np.add(folded, _1, out=ones[:, 1:])
    np.add.accumulate(ones, 1, out=ones)
    bits = np.zeros(8 * rows * width, np.bool_)
    bits[ones] = True
    table = np.packbits(bits, bitorder="little")
    table.view("<f4")[:: width // 4] = norms
    data = table.tobytes()
    return [data[start : start + width].rstrip(b"\0") for start in starts]


def misfits(payloads: Sequence[bytes], dimension: int) -> list[int]:
    """The rows that are in another layout, have an extreme norm, or are plainly malformed."""
    most = _width(dimension)
    return [
        row
        for row, each in enumerate(payloads)
        if not (4 < len(each) <= most and 0 < each[3] < 127 and each[4] & 1 and each[-1])
    ]


def unpack(
    payloads: Sequence[bytes], skipped: list[int], dimension: int, top: int
) -> tuple[Norms, Levels] | None:
    """The skipped rows become zero. None leaves it to `batch` to say what is wrong."""
    rows, width = len(payloads), _width(dimension)
    table = np.array(payloads, f"S{width}")
    if skipped:
        table[skipped] = (2 ** (dimension + 1) - 1 << 32).to_bytes(width, "little")
    heads = table.view("<f4")[:: width // 4]
    norms = heads.astype(np.float32)
    heads[:] = 0
    ones = np.unpackbits(table.view(np.uint8), bitorder="little").view(np.bool_).nonzero()[0]
    firsts = ones[:: dimension + 1].tolist()
    if len(ones) != rows * (dimension + 1) or firsts != [*range(32, 8 * rows * width, 8 * width)]:
        return None
    ends = ones.reshape(rows, -1)
    try:
        return norms, _levels(top).take(ends[:, 1:] - ends[:, :-1])
    except IndexError:
        return None


def _width(dimension: int) -> int:
    """Bytes for a row, in whole words. This layout is chosen only below 2.5 bits a level."""
    return (33 + 5 * dimension // 2) // 32 * 4 + 4


@lru_cache(maxsize=4)
def _levels(top: int) -> Levels:
    """The level for each distance from one one to the next, as far as levels are usual."""
    return unfold(np.arange(-1, min(2 * top, 2**10) + 1), top)
