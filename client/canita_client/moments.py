"""The first and second moments of a shard's columns."""

import numpy as np
from scipy.sparse import csr_array

from canita_common.arrays import Floats
from canita_common.basis import Basis
from canita_common.columns import Columns

_ROWS_PER_STEP = 1024
_LEAST_WEIGHT = 1e-4
"""Of the mean. A row that a classifier is sure of comes back into play after a long step."""
_FAR = 0.75
"""A column is far from zero if its squared mean is more than this share of its mean square."""


def describe(shard: csr_array, mass: float) -> Columns:
    rows, width = shard.shape
    columns, values = shard.indices, shard.data
    means = np.bincount(columns, values, width) / rows
    far = means * means > _FAR * np.bincount(columns, values * values, width) / rows
    centres = np.where(far, means, 0.0)
    # A second pass, since mean square − squared mean cancels for just these columns.
    squares = np.bincount(columns, np.square(values - centres[columns]), width)
    squares = squares + (rows - np.bincount(columns, minlength=width)) * centres * centres
    return Columns(mass, np.sqrt(squares / rows), np.flatnonzero(far), means[far])


def sum_products(shard: csr_array, weights: Floats, basis: Basis) -> Floats:
    """Of every two columns, taken in the basis, where a large offset cannot drown them."""
    rows, width = shard.shape
    weights = weights + _LEAST_WEIGHT * weights.mean()
    sums = np.zeros((width, width))
    for start in range(0, rows, _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        block = basis.gradients(shard[part].toarray())
        sums += np.einsum("ij,ik->jk", block * weights[part, None], block)  # Unlike @, no BLAS.
    return sums
