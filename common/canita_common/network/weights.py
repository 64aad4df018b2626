"""A network's first weights as bytes.

The bytes hold each travelling tensor in turn, little-endian and in its own type. A run that
compresses what it sends down starts from trained tensors rounded to bfloat16, which halves the
largest message that it has.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.network import bfloat16
from canita_common.network.architecture import Architecture, Tensor

Arrays = dict[str, NDArray[Any]]


def is_rounded(downlink: str | None) -> bool:
    """Whether a run with this `--downlink` sends first weights and buffers as bfloat16."""
    return downlink not in (None, "", "identity")


def digest(data: Any) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[:8], "little")


def size(architecture: Architecture, rounded: bool) -> int:
    return sum(_bytes_of(tensor, rounded) for tensor in architecture.travelling)


def pack(architecture: Architecture, arrays: Mapping[str, NDArray[Any]], rounded: bool) -> bytes:
    return b"".join(
        bfloat16.pack(arrays[tensor.name], nearest=True)
        if rounded and tensor.role == "trained"
        else arrays[tensor.name].astype(_dtype(tensor), copy=False).tobytes()
        for tensor in architecture.travelling
    )


def unpack(architecture: Architecture, data: bytes, rounded: bool) -> Arrays:
    """Raises ProtocolError if they are malformed."""
    wire.require(len(data) == size(architecture, rounded), "the first weights have the wrong size")
    arrays, rest = {}, memoryview(data)
    for tensor in architecture.travelling:
        length, trained = _bytes_of(tensor, rounded), tensor.role == "trained"
        own, rest = rest[:length], rest[length:]
        flat = bfloat16.unpack(own) if rounded and trained else np.frombuffer(own, _dtype(tensor))
        wire.require(not trained or np.isfinite(flat).all(), "a first weight is NaN or infinity")
        arrays[tensor.name] = flat.reshape(tensor.shape)
    return arrays


def moved(first: NDArray[Any], change: Floats) -> NDArray[Any]:
    """The sum, in the type of `first`."""
    total = first + change
    total = np.asarray(total if first.dtype.kind == "f" else np.rint(total)).astype(first.dtype)
    return np.where(change == 0, first, total)  # A float64 cannot hold every int64.


def _dtype(tensor: Tensor) -> np.dtype[Any]:
    return np.dtype(tensor.dtype).newbyteorder("<")


def _bytes_of(tensor: Tensor, rounded: bool) -> int:
    return tensor.size * (2 if rounded and tensor.role == "trained" else _dtype(tensor).itemsize)
