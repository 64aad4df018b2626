"""The hosted clients' rows, each client's in the form in which its products are fastest.

That form follows from the client's own rows, so its bits do not depend on which other clients the
process hosts, or on how a reader stored the data.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from canita_client.data.matrix import (
    FEWEST_DENSE_CELLS,
    DenseRows,
    Matrix,
    count_nonzeros,
    dense_copy,
    is_worth_dense,
)
from canita_client.objective.matvec import DenseMatvec, Matvec, narrow
from canita_common.arrays import Floats, Ints

_CELLS_PER_PIECE, _FEWEST_ROWS_PER_PIECE = 2**18, 128
_MOST_NARROW = 256
"""BLAS is a third faster on rows of up to so many cells if they are stored column by column."""


class Stretch(NamedTuple):
    """One client with dense rows, or else neighbours with sparse rows, which share a matrix."""

    matrix: Matrix
    sizes: list[int]


class Piece(NamedTuple):
    """Rows that get both of their products in one go."""

    products: Matvec | DenseMatvec
    rows: slice
    clients: slice
    starts: Ints
    """Of each client's rows within the piece."""


class Shards:
    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self.stretches = stretches
        self.width: int = stretches[0].matrix.shape[1]
        self._starts = list(accumulate((sum(each.sizes) for each in stretches[:-1]), initial=0))

    @classmethod
    def of(
        cls, matrix: Matrix, sizes: Sequence[int], intercept: bool, may_be_dense: bool
    ) -> "Shards":
        """`matrix` holds the rows one client after another. `intercept` adds a column of ones."""

        def is_dense(rows: slice) -> bool:
            cells = (rows.stop - rows.start) * matrix.shape[1]
            is_large = may_be_dense and cells >= FEWEST_DENSE_CELLS  # Spares the others a count.
            return is_large and is_worth_dense(cells, count_nonzeros(matrix, rows))

        def part(start: int, stop: int) -> Matrix:
            return matrix if stop - start == matrix.shape[0] else matrix[start:stop]

        stretches = []
        for dense, neighbours in groupby(_slices(sizes), is_dense):
            for clients in ([rows] for rows in neighbours) if dense else [list(neighbours)]:
                own = (_dense if dense else _sparse)(
                    part(clients[0].start, clients[-1].stop), intercept
                )
                stretches.append(Stretch(own, [rows.stop - rows.start for rows in clients]))
        return cls(stretches)

    def __iter__(self) -> Iterator[Matrix]:
        """Each client's rows."""
        for matrix, sizes in self.stretches:
            yield from [matrix] if len(sizes) == 1 else (matrix[rows] for rows in _slices(sizes))

    def __matmul__(self, other: Floats) -> Floats:
        return np.concatenate([each.matrix @ other for each in self.stretches])

    def pieces(self, reused: bool = True) -> list[Piece]:
        """Dense rows are cut so that the second product finds them still in the cache."""
        pieces, step = [], max(_FEWEST_ROWS_PER_PIECE, _CELLS_PER_PIECE // self.width)
        hosts = _slices([len(each.sizes) for each in self.stretches])
        for (matrix, sizes), first, clients in zip(
            self.stretches, self._starts, hosts, strict=True
        ):
            count, starts = matrix.shape[0], np.cumsum([0, *sizes[:-1]])
            if isinstance(matrix, DenseRows):
                for start in range(0, count, step):
                    stop = min(start + step, count)
                    rows = slice(first + start, first + stop)
                    pieces.append(Piece(DenseMatvec(matrix[start:stop]), rows, clients, starts))
            else:
                rows = slice(first, first + count)
                pieces.append(Piece(Matvec(matrix, sizes, reused), rows, clients, starts))
        return pieces

    def select(self, rows: Ints | slice, sizes: Sequence[int]) -> "Shards":
        """Of clients that hold `sizes` of these rows each. Small batches share a sparse matrix."""
        stretches: list[Stretch] = []
        for is_small, group in groupby(self._selected(rows, list(sizes)), _is_small_and_dense):
            if is_small:
                stretches.append(_joined([each.matrix.toarray() for each in group]))
            else:
                stretches.extend(group)
        return Shards(stretches)

    def _selected(self, rows: Ints | slice, sizes: list[int]) -> Iterator[Stretch]:
        if len(self.stretches) == 1:
            yield Stretch(_taken(self.stretches[0].matrix, rows), sizes)
            return
        starts = np.cumsum([0, *sizes[:-1]])
        firsts = rows.start + starts if isinstance(rows, slice) else rows[starts]
        homes, start = np.searchsorted(self._starts, firsts, side="right") - 1, 0
        for home, clients in groupby(zip(homes.tolist(), sizes, strict=True), itemgetter(0)):
            own, offset = [size for _, size in clients], self._starts[home]
            stop = start + sum(own)
            if isinstance(rows, slice):
                local: Ints | slice = slice(rows.start + start - offset, rows.start + stop - offset)
            else:
                local = rows[start:stop] - offset
            yield Stretch(_taken(self.stretches[home].matrix, local), own)
            start = stop


def _is_small_and_dense(stretch: Stretch) -> bool:
    return isinstance(stretch.matrix, DenseRows) and stretch.matrix.nnz < FEWEST_DENSE_CELLS


def _joined(batches: list[Floats]) -> Stretch:
    """The zeros are stored too, since finding them would take longer than multiplying by them."""
    sizes, width = list(map(len, batches)), batches[0].shape[1]
    values = np.concatenate(batches, axis=None)
    columns = np.tile(np.arange(width, dtype=np.int32), sum(sizes))
    starts = np.arange(
        0, len(values) + 1, width, dtype=np.int32 if len(values) < 2**31 else np.int64
    )
    return Stretch(csr_array((values, columns, starts), (sum(sizes), width)), sizes)


def _dense(matrix: Matrix, intercept: bool) -> DenseRows:
    """Always a copy, since BLAS may round differently where an array lies differently."""
    is_narrow = matrix.shape[1] <= _MOST_NARROW
    return DenseRows(dense_copy(matrix, ones=int(intercept), by_column=is_narrow))


def _sparse(matrix: Matrix, intercept: bool) -> csr_array:
    matrix = matrix.tocsr()
    if intercept:
        matrix = hstack([matrix, csr_array(np.ones((matrix.shape[0], 1)))], format="csr")
    return narrow(matrix)


def _taken(matrix: Matrix, rows: Ints | slice) -> Matrix:
    if isinstance(matrix, DenseRows):
        return DenseRows(matrix.toarray()[rows])
    return narrow(matrix[rows])


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
