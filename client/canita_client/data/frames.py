"""Data frames of pandas, Polars and Arrow, which are read as a file of their cells would be."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from canita_client.data import arrays
from canita_client.data.columns import choose_columns, feature_columns
from canita_client.data.dataset import Dataset
from canita_client.data.event import with_event
from canita_client.data.labels import Labels
from canita_client.data.options import TRAINING, Purpose, ReadOptions
from canita_client.data.table.builder import TableBuilder
from canita_client.data.table.numbers import NumberReader
from canita_client.data.text import check_names
from canita_client.data.weights import RowValues, with_row_values
from canita_common.errors import InputError

_CELLS_PER_STEP = 2**20


def from_memory(
    X: Any,
    y: Any,
    source: str,
    options: ReadOptions,
    purpose: Purpose = TRAINING,
    weights: Any = None,
    offset: Any = None,
) -> Dataset:
    """Without `y`, labels that are wanted are a column of the frame.

    An array must hold finite numbers, unless the options or the model make a table of it.
    `weights` and `offset` each name a column, or hold a number for each row.
    """
    if names_column(weights):
        options, weights = replace(options, weights=weights), None
    if names_column(offset):
        options, offset = replace(options, offset=offset), None
    elif offset is not None and purpose.model:  # So that no column is looked for.
        purpose = replace(purpose, model=replace(purpose.model, offset=None))
    chooses = options.categorical or options.ignore or options.weights or options.offset
    if issparse(X) and chooses:
        raise InputError(
            f"{source}: categorical=, ignore= and the names of columns need a data frame or a "
            "dense array."
        )
    as_table = chooses or options.missing or (purpose.model and purpose.model.encoding)
    if hasattr(X, "columns") or (as_table and not issparse(X)):
        data = _from_table(X, y, source, options, purpose, (weights, offset))
    else:
        data = arrays.from_arrays(X, y, source)
        data = with_row_values(data, RowValues.read(weights, offset, data.rows, source))
    return with_event(data, options.positive)


def names_column(value: Any) -> bool:
    return isinstance(value, str | int)


def _from_table(
    X: Any, y: Any, source: str, options: ReadOptions, purpose: Purpose, apart: tuple[Any, Any]
) -> Dataset:
    if not hasattr(X, "columns"):
        X = arrays.as_array(X, "X", source, object if isinstance(X, list | tuple) else None)
    if isinstance(X, np.ndarray) or 0 in X.shape:
        arrays.check_matrix(np.asarray(X), source)
    (rows, width), names, column_labels = X.shape, arrays.column_names(X), arrays.column_labels(X)
    if names and purpose.model:
        roles = choose_columns(names, width, source, options, purpose, has_labels=y is None)
    else:
        roles = feature_columns(
            names or column_labels or [*map(str, range(width))], source, options
        )
        check_names([roles.header[column] for column in roles.features], source)
    columns = [_column(X, column) for column in roles.features]
    for column, cells in zip(roles.features, columns, strict=True):
        if cells.dtype.kind not in "biufOUST" or cells.ndim != 1:
            raise InputError(
                f"{source}: {roles.describe(column)} holds {cells.dtype}, not numbers or text. "
                "Leave it out with ignore=, or turn it into numbers."
            )
    if not (names or column_labels):  # An array's columns go by position alone.
        purpose = replace(purpose, column_labels=())
    reader = NumberReader(source, ",", options.decimal or "point")
    builder = TableBuilder(roles, source, options, purpose, reader, "the row at position")
    step = max(256, _CELLS_PER_STEP // len(columns))
    is_whole = list(roles.features) == list(range(width)) and _is_float64(X)
    for start in () if is_whole and builder.borrow(np.asarray(X)) else range(0, rows, step):
        part = slice(start, start + step)
        builder.add_columns(range(rows)[part], [cells[part] for cells in columns])
    labels = y if roles.label is None else _column(X, roles.label)
    data = builder.finish(
        Labels() if labels is None else arrays.read_labels_with_gaps(labels, rows, source),
        RowValues.read(*apart, rows, source),
    )
    if names:
        return replace(data, label_name=data.label_name or arrays.label_name(y))
    column_labels = data.names if column_labels else ()
    return replace(data, layout="positional", names=(), column_labels=column_labels, offset_name="")


def _is_float64(table: Any) -> bool:
    """Whether it is an array or a pandas frame of nothing else."""
    kinds = table.dtypes if hasattr(table, "iloc") else [getattr(table, "dtype", None)]
    return all(kind == np.float64 for kind in kinds)


def _column(table: Any, column: int) -> NDArray[Any]:
    if hasattr(table, "iloc"):
        return np.asarray(table.iloc[:, column])
    if hasattr(table, "column_names"):
        return arrow_cells(table.column(column))
    return np.asarray(table[:, column])


def arrow_cells(cells: Any) -> NDArray[Any]:
    """NaN or None for a null."""
    if hasattr(cells.type, "index_type"):  # A dictionary of levels.
        cells = cells.cast(cells.type.value_type)
    if str(cells.type) == "string_view":
        return np.array(cells.to_pylist(), object)
    return np.asarray(cells.to_numpy(zero_copy_only=False))
