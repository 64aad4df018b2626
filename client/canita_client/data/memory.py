"""Collecting rows without exhausting the machine."""

import os
from array import array
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.matrix import (
    FEWEST_DENSE_CELLS,
    DenseRows,
    Matrix,
    count_nonzeros,
    dense_blocks,
    is_worth_dense,
)
from canita_common.arrays import Floats
from canita_common.errors import InputError


@cache
def machine_bytes() -> int:
    """The memory of this machine, or of this container if that is less.

    Windows has no sysconf, and so no limit here. It does not promise memory that it lacks, so
    running out is a MemoryError there.
    """
    sizes = [2**62]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path(limit).read_text()))
    return min(size for size in sizes if size > 0)


def check_fits(source: str, rows: int, entries: int, entry_bytes: int = 12) -> None:
    """Refuse data that would leave no room for the copy that training makes of its shards."""
    if 2 * (16 * rows + entry_bytes * entries) > machine_bytes():
        raise InputError(
            f"{source} is too large: {rows:,} rows with {entries:,} values need more than the "
            f"limit of half this machine's {machine_bytes() / 2**30:.1f} GiB of memory. "
            "Divide the rows among clients on several machines."
        )


class RowCollector:
    """A CSR matrix that grows in place, so that finishing it needs no second copy."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._values = array("d")
        self._columns = array("i")
        self._starts = array("q", [0])

    @property
    def rows(self) -> int:
        return len(self._starts) - 1

    def add(self, counts: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]) -> None:
        """Append rows, of which row i has the next `counts[i]` columns and values."""
        check_fits(self._source, self.rows + len(counts), len(self._values) + len(values))
        self._starts.frombytes((len(self._values) + np.cumsum(counts, dtype=np.int64)).tobytes())
        self._columns.frombytes(columns.astype(np.int32, copy=False).tobytes())
        self._values.frombytes(values.astype(np.float64, copy=False).tobytes())

    def add_dense(self, block: NDArray[Any]) -> None:
        (rows, width), stored = block.shape, np.flatnonzero(block != 0)
        counts = np.diff(np.searchsorted(stored, width * np.arange(rows + 1)))
        columns = np.tile(np.arange(width, dtype=np.int32), rows)
        self.add(counts, columns.take(stored), block.ravel().take(stored))

    def matrix(self, width: int) -> csr_array:
        starts: NDArray[Any] = np.frombuffer(self._starts, dtype=np.int64)
        if starts[-1] < 2**31:
            starts = starts.astype(np.int32)
        columns = np.frombuffer(self._columns, dtype=np.int32)
        return csr_array((np.frombuffer(self._values), columns, starts), shape=(self.rows, width))


class CellCollector:
    """Collects blocks of cells: densely while that pays, and from then on in a `RowCollector`."""

    def __init__(self, source: str, width: int) -> None:
        self._source, self._width = source, width
        self._cells, self._nonzeros = array("d"), 0
        self._sparse: RowCollector | None = None
        self._borrowed: DenseRows | None = None

    def borrow(self, cells: NDArray[Any]) -> bool:
        """Take these as all the rows, without a copy, if they would be kept just as they are."""
        if cells.dtype != np.float64 or not is_worth_dense(
            cells.size, count_nonzeros(DenseRows(cells))
        ):
            return False
        check_fits(self._source, len(cells), cells.size, entry_bytes=8)
        self._borrowed = DenseRows(cells)
        return True

    def add(self, block: Floats) -> None:
        if self._sparse:
            self._sparse.add_dense(block)
            return
        cells = len(self._cells) + block.size
        self._nonzeros += int(np.count_nonzero(block != 0))
        if cells >= FEWEST_DENSE_CELLS and not is_worth_dense(cells, self._nonzeros):
            self.make_sparse().add_dense(block)
        else:
            check_fits(self._source, cells // self._width, cells, entry_bytes=8)
            self._cells.frombytes(block.tobytes())

    def make_sparse(self) -> RowCollector:
        if self._sparse is None:
            self._sparse = RowCollector(self._source)
            for _, block in dense_blocks(self._dense()):
                self._sparse.add_dense(block)
            self._cells = array("d")
        return self._sparse

    def matrix(self) -> Matrix:
        """The rows so far. No more can be added afterwards."""
        if self._borrowed:
            return self._borrowed
        if is_worth_dense(len(self._cells), self._nonzeros):
            return self._dense()
        return self.make_sparse().matrix(self._width)

    def _dense(self) -> DenseRows:
        return DenseRows(np.frombuffer(self._cells).reshape(-1, self._width))
