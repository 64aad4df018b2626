"""Splitting, joining and checking the batches that codecs work on."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import BLOCK, Floats, all_finite
from canita_common.errors import ProtocolError

Bytes = NDArray[np.uint8]

FLOAT32_MAX = float(np.finfo(np.float32).max)


@lru_cache(maxsize=16)
def row_blocks(rows: int, dimension: int) -> tuple[slice, ...]:
    """Split a batch into groups of whole rows, with about BLOCK numbers or one row in each."""
    height = max(1, BLOCK // dimension)
    return tuple(slice(top, top + height) for top in range(0, rows, height))


@lru_cache(maxsize=16)
def column_blocks(dimension: int) -> tuple[slice, ...]:
    return tuple(slice(left, min(left + BLOCK, dimension)) for left in range(0, dimension, BLOCK))


def require_within(values: Floats, limit: float, name: str) -> None:
    # `not <=` is true for NaN, where `>` would be false.
    if not np.maximum.reduce(np.abs(values), axis=None, initial=0.0) <= limit:
        raise too_large(name)


def too_large(name: str) -> OverflowError:
    return OverflowError(f"a value is not finite, or too large for the {name} compressor")


def split_rows(table: NDArray[np.generic]) -> list[bytes]:
    """Return the bytes of each row."""
    data, size = table.tobytes(), table.shape[1] * table.itemsize
    return [data[start : start + size] for start in range(0, len(data), size)]


def join_rows(payloads: Sequence[bytes], size: int, name: str) -> Bytes:
    """Return a row for each payload, all of which must have `size` bytes."""
    for length in set(map(len, payloads)) - {size}:
        raise ProtocolError(f"{name} payload has {length:,} bytes instead of {size:,}")
    return np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), size)


def read_floats(payloads: Sequence[bytes], count: int, name: str) -> Floats:
    """Read `count` finite little-endian float32 values from each payload."""
    values = join_rows(payloads, 4 * count, name).view("<f4")
    if not all_finite(values):
        raise ProtocolError(f"{name} payload holds NaN or infinity")
    return values.astype(np.float64)
