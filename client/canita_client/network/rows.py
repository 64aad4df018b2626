"""A site's rows as a network takes them: dense, in float32."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from canita_client.data.matrix import Matrix, dense_copy
from canita_common.arrays import Ints
from canita_common.errors import InputError

_DENSE_FROM = 0.2
"""The share of non-zeros from which rows are kept dense. Sparser ones expand a batch at a time."""


class FloatRows:
    def __init__(self, matrix: Matrix, source: str) -> None:
        self.count: int = matrix.shape[0]
        is_full = matrix.nnz >= _DENSE_FROM * self.count * matrix.shape[1]
        with np.errstate(over="ignore"):
            rows: Any = (
                dense_copy(matrix, np.float32) if is_full else matrix.tocsr().astype(np.float32)
            )
        if not np.isfinite(rows if is_full else rows.data).all():
            raise InputError(
                f"{source} has a value that is too large for a network's float32. Rescale it.",
                shareable="its values are too large for float32.",
            )
        self._matrix = rows

    def take(self, rows: Ints | slice) -> NDArray[np.float32]:
        """A copy, which a module may change in place."""
        part = self._matrix[rows]
        part = part.toarray() if issparse(part) else part
        return np.array(part, order="C", copy=isinstance(rows, slice) or None)
