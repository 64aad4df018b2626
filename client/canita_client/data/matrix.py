"""A matrix of rows: SciPy's CSR array, or `DenseRows`, which has the same few operations.

Both have `shape`, `nnz`, `T`, indexing by rows or by columns, `@`, `toarray` and `tocsr`. Code that
reads single entries takes them from `sparse_blocks`. How a data set is stored changes no result:
`objective.shards` chooses the form for arithmetic anew, from each client's own rows.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array, vstack

from canita_client.data.blas import one_thread
from canita_common.arrays import Floats, Ints

FEWEST_DENSE_CELLS = 2**16
"""Smaller matrices are faster in one sparse product for many clients than in a call for each."""
LEAST_DENSE_SHARE = 0.4
"""The share of cells that are not 0 from which a dense product is the faster one."""
_CELLS_PER_BLOCK = 2**16


class DenseRows:
    """Float64 cells, which may be a user's own array and are never written to."""

    def __init__(self, cells: Floats, chosen: Ints | None = None) -> None:
        """With `chosen`, only those rows. So dealing rows out copies none until they are used."""
        self._cells, self._chosen = cells.view(), chosen
        self._cells.flags.writeable = False
        self.shape: tuple[int, int] = (len(cells if chosen is None else chosen), cells.shape[1])

    @property
    def nnz(self) -> int:
        """The stored entries, zeros included, as in SciPy."""
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> "DenseRows":
        return DenseRows(self.toarray().T)

    def __getitem__(self, key: Any) -> "DenseRows":
        """`[rows]` or `[:, columns]`."""
        if isinstance(key, tuple):
            return DenseRows(self[key[0]].toarray()[:, key[1]])
        if self._chosen is not None:
            return DenseRows(self._cells, self._chosen[key])
        if isinstance(key, slice):
            return DenseRows(self._cells[key])
        key = np.asarray(key)
        return DenseRows(self._cells, np.flatnonzero(key) if key.dtype == bool else key)

    def __matmul__(self, other: Floats) -> Floats:
        with one_thread, np.errstate(all="ignore"):  # SciPy's products overflow in silence too.
            return self.toarray() @ other

    def toarray(self) -> Floats:
        """A view, where that is possible."""
        return self._cells if self._chosen is None else self._cells[self._chosen]

    def tocsr(self) -> csr_array:
        (count, width), size = self.shape, count_nonzeros(self)
        index = np.int32 if size < 2**31 else np.int64
        values, columns, starts = np.empty(size), np.empty(size, index), np.zeros(count + 1, index)
        for rows, block in dense_blocks(self):
            first, ends = starts[rows.start], width * np.arange(1, len(block) + 1)
            stored: Any = slice(None)
            if size < self.nnz:
                stored = np.flatnonzero(block != 0)
                ends = np.searchsorted(stored, ends)
            starts[1:][rows] = first + ends
            own = slice(first, first + ends[-1])
            values[own] = block.ravel()[stored]
            columns[own] = np.tile(np.arange(width, dtype=index), len(block))[stored]
        return csr_array((values, columns, starts), self.shape)


Matrix: TypeAlias = csr_array | DenseRows


def is_worth_dense(cells: int, nonzeros: int) -> bool:
    return cells >= FEWEST_DENSE_CELLS and nonzeros >= LEAST_DENSE_SHARE * cells


def are_equal(a: Matrix, b: Matrix) -> bool:
    """A gap, which is NaN, counts as equal to a gap."""
    if a.shape != b.shape:
        return False
    if isinstance(a, DenseRows) or isinstance(b, DenseRows):
        pairs = zip(dense_blocks(a), dense_blocks(b), strict=True)
        return all(np.array_equal(one, other, equal_nan=True) for (_, one), (_, other) in pairs)
    return bool((a != b).sum() == (a != a).sum())


def count_nonzeros(matrix: Matrix, rows: slice = slice(None)) -> int:
    if isinstance(matrix, DenseRows):
        return sum(int(np.count_nonzero(block != 0)) for _, block in dense_blocks(matrix[rows]))
    start, stop, _ = rows.indices(matrix.shape[0])
    return int(np.count_nonzero(matrix.data[matrix.indptr[start] : matrix.indptr[stop]]))


def plain(matrix: Matrix) -> Any:
    """As NumPy's or SciPy's own array."""
    return matrix.toarray() if isinstance(matrix, DenseRows) else matrix


def stored_values(matrix: Matrix) -> Floats:
    """In any shape and order."""
    values: Floats = matrix.toarray() if isinstance(matrix, DenseRows) else matrix.data
    return values


def sparse_blocks(matrix: Matrix) -> Iterator[tuple[slice, csr_array]]:
    """A sparse matrix whole, and a dense one a few rows at a time."""
    if isinstance(matrix, DenseRows):
        return ((rows, matrix[rows].tocsr()) for rows in _blocks(matrix))
    return iter([(slice(0, matrix.shape[0]), matrix)])


def dense_blocks(matrix: Matrix) -> Iterator[tuple[slice, Floats]]:
    return ((rows, matrix[rows].toarray()) for rows in _blocks(matrix))


def csr_arrays(matrix: Matrix) -> Iterator[NDArray[Any]]:
    """The row starts, columns and values of its sparse form, in pieces and in portable types."""
    yield (last := np.zeros(1, "<i8"))
    for _, block in sparse_blocks(matrix):
        yield (last := (last[-1] + block.indptr[1:]).astype("<i8"))
    for name, dtype in (("indices", "<i4"), ("data", "<f8")):
        for _, block in sparse_blocks(matrix):
            yield np.ascontiguousarray(getattr(block, name), dtype)


def dense_copy(
    matrix: Matrix, dtype: DTypeLike = np.float64, ones: int = 0, by_column: bool = False
) -> NDArray[Any]:
    """A new array, with so many more columns of `ones`."""
    count, width = matrix.shape
    copy = np.empty((count, width + ones), dtype, "F" if by_column else "C")
    copy[:, width:] = 1
    for rows, block in dense_blocks(matrix):
        np.add(block, 0.0, out=copy[rows, :width])  # Turns −0 into 0, as sparse storage does.
    return copy


def find_nans(matrix: Matrix, infinite_too: bool = False) -> tuple[Ints, Ints]:
    """Their rows and columns, row by row."""

    def is_bad(values: Floats) -> NDArray[np.bool_]:
        return ~np.isfinite(values) if infinite_too else np.isnan(values)

    if isinstance(matrix, DenseRows):
        width, blocks = matrix.shape[1], dense_blocks(matrix)
        found = [rows.start * width + np.flatnonzero(is_bad(block)) for rows, block in blocks]
        return np.divmod(np.concatenate(found), width)
    entries = np.flatnonzero(is_bad(matrix.data))
    return np.searchsorted(matrix.indptr, entries, side="right") - 1, matrix.indices[entries]


def map_entries(matrix: Matrix, function: Callable[[Floats], Floats]) -> Matrix:
    """`function` must turn 0 into 0."""
    if isinstance(matrix, DenseRows):
        return DenseRows(function(matrix.toarray()))
    return csr_array((function(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def subtract_row(matrix: Matrix, row: Floats) -> Matrix:
    """From each of its rows. A sparse result stores no zero."""
    if isinstance(matrix, DenseRows):
        return DenseRows(matrix.toarray() - row)
    count, columns = matrix.shape[0], np.flatnonzero(row)
    starts = np.arange(count + 1) * len(columns)
    tiled = (np.tile(row[columns], count), np.tile(columns, count), starts)
    return matrix - csr_array(tiled, matrix.shape)


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    if isinstance(matrix, DenseRows):
        return DenseRows(matrix.toarray() * factors[:, None])
    return csr_array(matrix * factors[:, None])


def take_columns(matrix: Matrix, columns: Sequence[int] | Ints) -> Matrix:
    """Entries are sorted, so that sums along a row do not depend on the former order."""
    if list(columns) == list(range(matrix.shape[1])):
        return matrix
    taken = matrix[:, columns]
    return taken if isinstance(taken, DenseRows) else taken.sorted_indices()


def stack(parts: Sequence[Matrix]) -> Matrix:
    """The parts' rows one after another."""
    count, width = sum(part.shape[0] for part in parts), parts[0].shape[1]
    sparse = [part for part in parts if not isinstance(part, DenseRows)]
    # A zero that a file spelt out is part of the data's fingerprint, and dense rows would lose it.
    may_be_dense = len(sparse) < len(parts) and all(part.data.all() for part in sparse)
    if not (may_be_dense and is_worth_dense(count * width, sum(map(count_nonzeros, parts)))):
        return csr_array(vstack([part.tocsr() for part in parts], format="csr"))
    cells, start = np.empty((count, width)), 0
    for part in parts:
        for rows, block in dense_blocks(part):
            cells[start:][rows] = block
        start += part.shape[0]
    return DenseRows(cells)


def _blocks(matrix: Matrix) -> Iterator[slice]:
    count, step = matrix.shape[0], max(1, _CELLS_PER_BLOCK // max(1, matrix.shape[1]))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
