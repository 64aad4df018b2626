"""λmax(AᵀA), from which a client's smoothness constant follows."""

import math

import numpy as np

from canita_client.data.matrix import Matrix, stored_values
from canita_client.objective.matvec import is_wide
from canita_common.arrays import dot, norm

_MAX_STEPS = 80
_TOLERANCE = 1e-9


def largest_squared_singular_value(matrix: Matrix) -> float:
    """The Lanczos estimate plus its residual, so that it errs upwards.

    ARPACK would do, but its last bits depend on BLAS threads and would reach the step sizes, and
    importing it costs a client more memory than its data.
    """
    entries = stored_values(matrix)
    scale = float(max(entries.max(initial=0.0), -entries.min(initial=0.0)))
    if scale == 0:
        return 0.0
    inner = matrix.tocsr().tocsc().tocoo() if is_wide(matrix) else matrix
    inner, outer = (inner.T, inner) if matrix.shape[0] < matrix.shape[1] else (inner, inner.T)
    # Irregular, so that no structure in the data makes it orthogonal to the top eigenvector.
    index = np.arange(1, inner.shape[1] + 1, dtype=np.uint64)
    mixed = index * np.uint64(0x9E3779B97F4A7C15)
    vector = ((mixed ^ (mixed >> np.uint64(29))) * mixed >> np.uint64(11)) / 2.0**53 - 0.25
    vector /= norm(vector)
    previous, beta = np.zeros_like(vector), 0.0
    tridiagonal = np.zeros((_MAX_STEPS + 1, _MAX_STEPS + 1))
    for k in range(_MAX_STEPS):
        image = outer @ (inner @ vector / scale) / scale
        alpha = tridiagonal[k, k] = dot(image, vector)
        image -= alpha * vector + beta * previous
        beta = tridiagonal[k + 1, k] = norm(image)
        if not math.isfinite(beta):
            return math.inf
        values, vectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        estimate, residual = float(values[-1]), beta * abs(float(vectors[-1, -1]))
        if residual <= _TOLERANCE * estimate:
            break
        previous, vector = vector, image / beta
    fraction, exponent = math.frexp(estimate + residual)
    return math.ldexp(math.ceil(fraction * 2**30), exponent - 30) * scale * scale
