"""The two products behind the gradients of a linear model, for all hosted clients."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array, eye_array, vstack

from canita_client.data.matrix import DenseRows, Matrix
from canita_client.objective import patterns
from canita_common.arrays import Floats, Ints


class Matvec:
    """A client's bits depend on its own rows alone, however clients are grouped."""

    def __init__(self, matrix: csr_array, sizes: Sequence[int], reused: bool = True) -> None:
        """`matrix` holds the clients' rows one client after another.

        Only if it is `reused` does it pay to look for a faster form of it.
        """
        self._clients, bounds = len(sizes), np.cumsum([0, *sizes])
        shards = [slice(start, stop) for start, stop in pairwise(bounds.tolist())]
        found = [patterns.factor(matrix, rows) for rows in shards] if reused else []
        self._uses: csr_array | None = None
        if any(found):
            # The identity changes no bit of a client that has no patterns.
            pairs = [
                pair or (eye_array(size), matrix[rows])
                for pair, rows, size in zip(found, shards, sizes, strict=True)
            ]
            self._uses = narrow(block_diag([uses for uses, _ in pairs], format="csr"))
            self._users = self._uses.T
            matrix = narrow(vstack([own for _, own in pairs], format="csr"))
            bounds = np.cumsum([0, *(own.shape[0] for _, own in pairs)])
        self._rows, self._blocks = matrix, _transposed_blocks(matrix, bounds)
        if reused and is_wide(matrix):
            self._rows, self._blocks = matrix.tocsc().tocoo(), self._blocks.tocsr().tocoo()
        elif self._uses is not None:  # Patterns are few, so a faster copy by rows costs little.
            self._blocks = self._blocks.tocsr()

    def scores(self, x: Floats) -> Floats:
        """A·x."""
        scores = _times(self._rows, x)
        return scores if self._uses is None else _times(self._uses, scores)

    def own_scores(self, points: Floats) -> Floats:
        """Aᵢ·xᵢ, where `points` holds each client's own xᵢ, one after another."""
        scores: Floats = self._diagonal @ points
        return scores if self._uses is None else self._uses @ scores

    @cached_property
    def _diagonal(self) -> csr_array:
        return self._blocks.T.tocsr()

    def sums(self, slopes: Floats) -> Floats:
        """Aᵢᵀ·slopes over each client's own rows, flattened to a row for each client."""
        slopes = slopes if self._uses is None else _times(self._users, slopes)
        return _times(self._blocks, slopes).reshape(self._clients, -1)


class DenseMatvec:
    """The same for dense rows of one client."""

    def __init__(self, matrix: DenseRows) -> None:
        self._rows, self._columns = matrix, matrix.T

    def scores(self, x: Floats) -> Floats:
        return self._rows @ x.copy()  # Where x lies in memory must not matter to BLAS.

    own_scores = scores

    def sums(self, slopes: Floats) -> Floats:
        return (self._columns @ np.ascontiguousarray(slopes)).reshape(1, -1)


def _times(matrix: Any, x: Floats) -> Floats:
    """matrix @ x. SciPy takes longer to find its routine for a vector than for a small product."""
    direct = getattr(matrix, "_matmul_vector", None)
    product: Floats = direct(x) if direct and x.shape == matrix.shape[1:] else matrix @ x
    return product


def is_wide(matrix: Matrix) -> bool:
    """Whether its entries are better listed by column, which gives the same sums.

    A vector that has outgrown the cache is then read in order, and only the short one at random.
    """
    if isinstance(matrix, DenseRows):
        return False
    rows, width = matrix.shape
    return bool(width >= 2**17 and 1 < rows <= width / 4)  # For one row, SciPy returns a scalar.


def narrow(matrix: csr_array) -> csr_array:
    """With 32-bit indices where they suffice, which makes products faster."""
    index = np.int32 if matrix.nnz < 2**31 else np.int64
    indices, starts = (a.astype(index, copy=False) for a in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data, indices, starts), matrix.shape)


def _transposed_blocks(matrix: csr_array, bounds: Ints) -> csc_array:
    """The transposed shards along a diagonal: one product gives every client's gradient."""
    (rows, width), clients, indices = matrix.shape, len(bounds) - 1, matrix.indices
    if clients > 1:
        offsets = width * np.arange(clients, dtype=indices.dtype)
        indices = indices + offsets.repeat(np.diff(matrix.indptr[bounds]))
    return csc_array((matrix.data, indices, matrix.indptr), (clients * width, rows))
