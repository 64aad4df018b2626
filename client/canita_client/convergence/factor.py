"""A triangular R whose RᵀR is a shard's Hessian, computed without BLAS.

R keeps twice the digits that the Hessian would, which offsets and nearly equal columns need.
"""

import numpy as np
from scipy.sparse import csr_array

from canita_common.arrays import Floats, norm

_NUMBERS_PER_STEP = 2**17


def hessian_factor(shard: csr_array, weights: Floats) -> Floats:
    """`weights` holds each row's second derivative, or its softmax probabilities, scaled alike."""
    outputs = weights.shape[1]
    size = shard.shape[1] * outputs
    factor, step = np.zeros((size, size)), max(1, _NUMBERS_PER_STEP // (size * outputs))
    for start in range(0, shard.shape[0], step):
        part = slice(start, start + step)
        roots = np.sqrt(weights[part, None]) if outputs == 1 else _softmax_roots(weights[part])
        block = np.einsum("rj,rkc->jcrk", shard[part].toarray(), roots).reshape(size, -1)
        factor = _gram_schmidt(np.hstack([factor.T, block]))
    return factor


def _softmax_roots(shares: Floats) -> Floats:
    """diag(p) − ppᵀ is the sum of pₖpₗ(eₖ − eₗ)(eₖ − eₗ)ᵀ over all pairs of classes.

    The pairs that include the likeliest class are enough for a lower bound, which is short by a
    factor of at most 1/max(p).
    """
    unit = np.eye(shares.shape[1])
    likeliest = shares.max(axis=1, keepdims=True) / shares.sum(axis=1, keepdims=True)
    contrasts = unit - unit[shares.argmax(axis=1), None]
    roots: Floats = np.sqrt(shares * likeliest)[:, :, None] * contrasts
    return roots


def _gram_schmidt(vectors: Floats) -> Floats:
    """The modified form, whose R is as accurate as Householder's. Overwrites the vectors."""
    factor = np.zeros((len(vectors), len(vectors)))
    for j, vector in enumerate(vectors):
        factor[j, j] = length = norm(vector)
        if length:
            vector /= length
            factor[j, j + 1 :] = np.einsum("ij,j->i", vectors[j + 1 :], vector)
            vectors[j + 1 :] -= factor[j, j + 1 :, None] * vector
    return factor
