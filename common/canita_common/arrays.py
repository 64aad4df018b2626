"""Array aliases, and reductions whose bits do not depend on BLAS or its thread count."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def dot(a: Floats, b: Floats) -> float:
    return float(np.add.reduce(a * b))


def norm(a: Floats) -> float:
    return math.sqrt(dot(a, a))
