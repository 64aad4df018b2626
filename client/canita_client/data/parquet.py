"""Parquet files, through the optional pyarrow."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.arrays import read_labels_with_gaps
from canita_client.data.columns import ColumnRoles, choose_columns
from canita_client.data.dataset import Dataset
from canita_client.data.frames import arrow_cells
from canita_client.data.labels import Labels
from canita_client.data.memory import check_fits
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.stream import check_expansion
from canita_client.data.table.builder import TableBuilder
from canita_client.data.table.numbers import NumberReader
from canita_common.arrays import Ints
from canita_common.errors import InputError

_CELLS_PER_STEP = 2**20
_UNSUPPORTED = re.compile(
    r"(?i)not (yet )?(implemented|supported|recognized|built)|unsupported|unrecognized type|encrypt"
)
"""pyarrow raises the same exceptions for what it lacks as for damage: only the text differs."""


def read_parquet(file: IO[bytes], source: str, options: ReadOptions, purpose: Purpose) -> Dataset:
    with _pyarrow(source) as parquet:
        reader = parquet.ParquetFile(file, page_checksum_verification=True)
        names, metadata = reader.schema_arrow.names, reader.metadata
        index = _index_columns(reader.schema_arrow)
        columns = choose_columns(names, len(names), source, options, purpose, index=index)
        label = [] if columns.label is None else [columns.label]
        used = sorted({*columns.features, *label, *columns.kept})
        # Parquet packs a constant column into almost nothing: count a byte for each cell.
        check_expansion(source, metadata.num_rows * len(used), file.seek(0, io.SEEK_END))
        check_fits(source, metadata.num_rows, 0)
        numbers = NumberReader(source, ",", options.decimal or "point")
        builder = TableBuilder(columns, source, options, purpose, numbers, "row")
        labels: list[NDArray[Any]] = []
        kept: dict[int, list[str]] = {column: [] for column in columns.kept}
        wanted = list(dict.fromkeys(names[column] for column in used))
        for batch in reader.iter_batches(max(64, _CELLS_PER_STEP // len(used)), columns=wanted):
            cells, first = _Cells(batch, names, columns, source), len(builder.lines) + 1
            lines = range(first, first + batch.num_rows)
            builder.add_columns(lines, [cells.values(column) for column in columns.features])
            labels += [cells.values(column) for column in label]
            for column, own in kept.items():
                own += cells.texts(column)
    rows = len(builder.lines)
    data = builder.finish(
        read_labels_with_gaps(np.concatenate(labels), rows, source) if labels else Labels()
    )
    return replace(data, kept=tuple((columns.title(column), own) for column, own in kept.items()))


def _index_columns(schema: Any) -> list[int]:
    """The columns in which pandas saved a data frame's index."""
    with suppress(LookupError, TypeError, ValueError):  # No note from pandas, or a garbled one.
        index = schema.pandas_metadata["index_columns"]
        return [column for column, name in enumerate(schema.names) if name in index]
    return []


def row_writer(file: IO[bytes], source: str) -> Callable[[IO[bytes], Ints], None]:
    """Read the whole file. The result writes the rows with given numbers as another file."""
    with _pyarrow(source) as parquet:
        table = parquet.ParquetFile(file, page_checksum_verification=True).read()

    def write(target: IO[bytes], rows: Ints) -> None:
        columns = [_take(column, rows) for column in table.columns]
        part = table.from_arrays(columns, schema=table.schema)
        parquet.write_table(part, target, write_page_checksum=True)

    return write


def _take(column: Any, rows: Ints) -> Any:
    import pyarrow

    try:
        return column.take(rows)
    except pyarrow.ArrowNotImplementedError:  # As for string_view, which Polars writes.
        return pyarrow.array([column[row].as_py() for row in rows.tolist()], column.type)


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
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        cause = str(error).strip()[:200]
        if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(cause):
            raise InputError(
                f"{source} uses a part of Parquet that pyarrow {pyarrow.__version__} cannot read "
                f"({cause!r}). Upgrade pyarrow, or export the table again with plain numbers and "
                "text, or as CSV."
            ) from None
        raise InputError(
            f"{source} is a Parquet file that is damaged or cut short ({cause!r}). "
            "Copy or export it again."
        ) from None


class _Cells:
    """The columns of one batch of rows."""

    def __init__(self, batch: Any, names: list[str], columns: ColumnRoles, source: str) -> None:
        self._batch, self._names, self._columns, self._source = batch, names, columns, source

    def values(self, column: int) -> NDArray[Any]:
        """Numbers or text, with NaN or None for a null. Booleans and integers keep their type."""
        from pyarrow import types

        cells = self._column(column)
        kinds = (types.is_integer, types.is_floating, types.is_boolean, types.is_null)
        if types.is_decimal(cells.type):
            return arrow_cells(cells).astype(np.float64)
        if "string" not in str(cells.type).partition("<")[0] and not any(
            is_kind(cells.type) for is_kind in kinds
        ):
            raise InputError(
                f"{self._source}: {self._columns.describe(column)} holds {cells.type}, not "
                "numbers or text. Leave it out with --ignore, or turn it into numbers."
            )
        return arrow_cells(cells)

    def texts(self, column: int) -> list[str]:
        return ["" if cell is None else str(cell) for cell in self._column(column).to_pylist()]

    def _column(self, column: int) -> Any:
        name = self._names[column]
        matches = self._batch.schema.get_all_field_indices(name)
        # Asking for a name brings every column that has it, in the file's order.
        cells = self._batch.column(matches[self._names[:column].count(name) if matches[1:] else 0])
        return cells.dictionary_decode() if hasattr(cells, "dictionary_decode") else cells
