"""Array aliases, and arithmetic whose bits do not depend on BLAS or its thread count."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Shapes = tuple[tuple[int, ...], ...]
"""Of the tensors that a vector holds one after another. Empty for a linear model."""

BLOCK = 2**14
"""Numbers handled at once, so that temporary arrays stay in the cache."""


def add_multiple(array: Floats, factor: float, other: Floats) -> None:
    """array += factor·other, for a contiguous array, without a temporary of its size."""
    if array.size <= BLOCK:
        array += factor * other
        return
    array, other = array.reshape(-1, copy=False), other.ravel()
    for start in range(0, len(array), BLOCK):
        array[start : start + BLOCK] += factor * other[start : start + BLOCK]


def all_finite(array: NDArray[np.floating]) -> bool:
    """For a short array, counting takes half the time of `all`."""
    return bool(np.count_nonzero(np.isfinite(array)) == array.size)


def dot(*vectors: Floats) -> float:
    """Return Σᵢ aᵢbᵢ…. A strided view and its copy may differ in the result's last bits."""
    return float(np.einsum(",".join("i" * len(vectors)), *vectors))


def norm(a: Floats) -> float:
    return math.sqrt(dot(a, a))
