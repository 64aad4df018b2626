"""The start of a payload, which says how its levels are coded: choosing it, and reading it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from canita_common.errors import ProtocolError

_NORM_BITS = 31


@dataclass(frozen=True, slots=True)
class Header:
    widths: tuple[int, ...]
    """The Rice width of each number in an entry: (level,) if dense, and (gap, level) if sparse."""
    entries: int
    bits: int
    """The header as it is written, with zeros in place of the norm."""
    # Where in the payload the entries' low parts and high parts are, counted in bits.
    lows_start: int
    lows_size: int
    highs_start: int


@lru_cache(maxsize=2**13)
def choose_header(dimension: int, count: int, total: int) -> Header:
    """Pick the header for `count` non-zero folded levels that add up to `total`.

    It is sparse if that is estimated to be shorter. A decoder does not depend on this choice.
    """
    dense = _header(dimension, None, _best_width(dimension, total))
    if count == dimension:
        return dense
    sparse = _header(dimension, count, _best_width(count, total - count))
    gap_total = (dimension - count) * count // (count + 1)
    dense_bits = dense.lows_start + _expected_bits(dimension, total, dense.widths[0])
    sparse_bits = (
        sparse.lows_start
        + _expected_bits(count, gap_total, sparse.widths[0])
        + _expected_bits(count, total - count, sparse.widths[1])
    )
    return sparse if sparse_bits < dense_bits else dense


def read_headers(payloads: Sequence[int], dimension: int, widest: int) -> list[Header]:
    """Raises ProtocolError if the width of a payload's levels is missing or above `widest`."""
    headers, usual = [], _header(dimension, None, 0)
    for bits in payloads:
        if bits & 3 << _NORM_BITS == usual.bits:  # Most are dense with width 0. This saves time.
            headers.append(usual)
            continue
        rest = bits >> _NORM_BITS + 1 & 2**60 - 1  # No header is longer.
        width = (rest & -rest).bit_length() - 1  # the zeros before the first one
        if not 0 <= width <= widest:
            raise ProtocolError("quant payload has a bad header")
        count = rest >> width + 1 & (1 << (dimension - 1).bit_length()) - 1
        headers.append(_header(dimension, count if bits & 1 << _NORM_BITS else None, width))
    return headers


@lru_cache(maxsize=2**11)
def _header(dimension: int, count: int | None, width: int) -> Header:
    """Describe a sparse payload of `count` levels, or a dense one if `count` is None."""
    size = _NORM_BITS + 1 + width + 1
    bits = 1 << size - 1  # the one that ends the width, which is in unary
    if count is None:
        entries, widths = dimension, [width]
    else:
        entries, widths = count, [_best_width(count + 1, dimension - count), width]
        bits |= 1 << _NORM_BITS | count << size
        size += (dimension - 1).bit_length()
    lows_size = entries * sum(widths)
    return Header(tuple(widths), entries, bits, size, lows_size, size + lows_size)


def _best_width(count: int, total: int) -> int:
    """Return ⌊log₂(mean + ½)⌋, and at least 0: the width that minimises `_expected_bits`."""
    return max(1, (2 * total + count) // (2 * count)).bit_length() - 1 if count else 0


def _expected_bits(count: int, total: int, width: int) -> int:
    """Estimate the code's length for `count` numbers that add up to `total`."""
    low_total = count * (2**width - 1) // 2
    return count * (width + 1) + (max(0, total - low_total) >> width)
