"""The upper two bytes of a float32: its whole range, with 8 bits of precision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack(values: NDArray[Any], *, nearest: bool) -> bytes:
    """Round to the nearest, or else towards zero."""
    bits = values.astype("<f4").ravel().view("<u4")
    upper: NDArray[np.uint16] = ((bits + 0x8000 * nearest) >> 16).astype("<u2")
    return upper.tobytes()


def unpack(data: bytes | memoryview) -> NDArray[np.float32]:
    return (np.frombuffer(data, "<u2").astype(np.uint32) << 16).view(np.float32)
