"""Parquet files, through the optional pyarrow."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.arrays import label_array
from canita_client.data.columns import Columns, choose_columns
from canita_client.data.dataset import Dataset
from canita_client.data.memory import RowCollector, check_fits
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.stream import check_expansion
from canita_client.data.words import word_labels
from canita_common.arrays import Floats
from canita_common.errors import InputError

_CELLS_PER_STEP = 2**20


def read_parquet(file: IO[bytes], source: str, options: ReadOptions, purpose: Purpose) -> Dataset:
    with _pyarrow(source) as parquet:
        reader = parquet.ParquetFile(file)
        names, metadata = reader.schema_arrow.names, reader.metadata
        columns = choose_columns(names, len(names), source, options, purpose)
        used = sorted([*columns.features, *([] if columns.label is None else [columns.label])])
        # Parquet packs a constant column into almost nothing: count a byte for each cell.
        check_expansion(source, metadata.num_rows * len(used), file.seek(0, io.SEEK_END))
        check_fits(source, metadata.num_rows, 0)
        rows, labels = RowCollector(source), []
        for batch in reader.iter_batches(
            max(64, _CELLS_PER_STEP // len(used)), columns=[names[column] for column in used]
        ):
            cells = _Cells(batch, names, columns, source, rows.rows)
            rows.add_dense(np.column_stack([cells.numbers(c) for c in columns.features]))
            if columns.label is not None:
                labels.append(cells.labels(columns.label))
    joined = np.concatenate(labels) if labels else np.empty(0)
    if joined.dtype.kind == "U":  # Batches may have chosen different spellings.
        joined = label_array(joined, len(joined), source)
    return columns.dataset(rows.matrix(len(columns.features)), joined, source)


@contextmanager
def _pyarrow(source: str) -> Iterator[Any]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source} is a Parquet file, which needs pyarrow: pip install 'canita[parquet]'."
        ) from None
    try:
        yield pyarrow.parquet
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{source} is a Parquet file that is damaged or cut short "
            f"({str(error).strip()[:200]!r}). Copy or export it again."
        ) from None


class _Cells:
    """The columns of one batch of rows."""

    def __init__(
        self, batch: Any, names: list[str], columns: Columns, source: str, start: int
    ) -> None:
        self._batch, self._names, self._columns = batch, names, columns
        self._source, self._start = source, start

    def numbers(self, column: int) -> Floats:
        from pyarrow import types

        cells = self._column(column)
        kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal)
        if not any(is_kind(cells.type) for is_kind in (*kinds, types.is_null)):
            raise InputError(
                f"{self._source}: {self._columns.describe(column)} holds {cells.type}, not "
                "numbers. Leave it out with --ignore, or encode it as columns of 0 and 1."
            )
        values: Floats = cells.to_numpy(zero_copy_only=False).astype(np.float64)
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"{self._where(bad[0], column)}: the cell is empty, NaN or infinite. Fill it in, "
                "remove the row, or --ignore the column."
            )
        return values

    def labels(self, column: int) -> NDArray[Any]:
        cells = self._column(column)
        if str(cells.type) not in ("string", "large_string", "string_view"):
            return self.numbers(column)
        words = [word or "" for word in cells.to_pylist()]
        return word_labels(words, lambda row: self._where(row, column))

    def _column(self, column: int) -> Any:
        cells = self._batch.column(self._names[column])
        return cells.dictionary_decode() if hasattr(cells, "dictionary_decode") else cells

    def _where(self, row: int, column: int) -> str:
        return f"{self._source}, row {self._start + row + 1:,}, {self._columns.describe(column)}"
