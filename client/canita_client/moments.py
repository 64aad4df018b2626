"""The centre and spread of each column of a shard."""

import numpy as np
from scipy.sparse import csr_array

from canita_common.columns import Columns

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
