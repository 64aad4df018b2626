"""Numbers that are already in memory: arrays, sparse matrices and lists. See also `frames`."""

import warnings
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from canita_client.data.dataset import Dataset
from canita_client.data.labels import Labels, first_negative, word_labels
from canita_client.data.matrix import Matrix, find_nans
from canita_client.data.memory import CellCollector
from canita_client.data.table.cells import as_cells
from canita_client.data.text import check_names, is_missing, quoted, tidy
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.limits import MAX_DIMENSION
from canita_common.shape import LabelType

_CELLS_PER_STEP = 2**18

NO_LABELS: tuple[NDArray[Any], LabelType] = (np.empty(0), "")


def from_arrays(X: Any, y: Any, source: str) -> Dataset:
    """`y` is None for prediction. Dense float64 rows are not copied, and never changed."""
    names = column_names(X)
    check_names(names, source)
    features = _sparse(X, source) if issparse(X) else _dense(X, names, source)
    rows, columns = find_nans(features, infinite_too=True)
    if len(rows):
        raise InputError(
            f"{source}: X has NaN or infinity in row {rows[0]}, column "
            f"{_column(columns[0], names)} (counted from 0). "
            "Fill in or remove such values. For a dense X, fit also takes missing=."
        )
    labels, kind = NO_LABELS if y is None else read_labels(y, features.shape[0], source)
    negative = first_negative(labels, lambda row: f"{source}, y[{row}]")
    data = Dataset(features, labels, "positional", source, label_type=kind, first_negative=negative)
    if not names:
        return replace(data, column_labels=column_labels(X))
    return replace(data, layout="named", names=names, label_name=label_name(y))


def label_name(y: Any) -> str:
    name = getattr(y, "name", "")
    return tidy(name) if isinstance(name, str) else ""


def column_names(X: Any) -> tuple[str, ...]:
    """A data frame's names. One whose columns are only numbered has none."""
    columns = list(getattr(X, "column_names", getattr(X, "columns", ())))
    if any(isinstance(name, str) for name in columns):
        return tuple(tidy(str(name)) for name in columns)
    return ()


def column_labels(X: Any) -> tuple[str, ...]:
    """The labels of a data frame without names, unless some are the same and so tell nothing."""
    labels = tuple(str(label).removesuffix(".0") for label in getattr(X, "columns", ()))
    return labels if len(set(labels)) == len(labels) else ()


def warn_if_indexes_differ(X: Any, y: Any, source: str, stacklevel: int) -> None:
    """pandas users expect rows to be paired by index, but they are paired by position.

    `stacklevel` is what the caller would give to `warnings.warn`.
    """
    indexes: list[Any] = [getattr(part, "index", None) for part in (X, y)]
    if all(hasattr(index, "equals") for index in indexes) and not indexes[0].equals(indexes[1]):
        warnings.warn(
            f"{source}: the indexes of X and y differ, but rows and labels are paired by position. "
            "To pair them by index, pass y.loc[X.index]. If the positions are right, pass "
            "y.to_numpy().",
            stacklevel=stacklevel + 1,
        )


def read_labels(y: Any, rows: int, source: str) -> tuple[NDArray[Any], LabelType]:
    """Words, or finite float64 labels (booleans as 0 and 1) and the type that they had."""
    labels = _label_array(y, rows, source)
    if labels.dtype.kind not in "biuf":
        items = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in labels.tolist()]
        kind = str if isinstance(items[0], str) else (Real, Decimal, np.bool_)
        for row, item in enumerate(items):
            if not isinstance(item, kind) or labels.dtype.kind in "mM":
                raise InputError(
                    f"{source}: y[{row}] is {quoted(str(item))}. Labels must be all numbers or "
                    "all strings, with none missing."
                )
        if kind is str:
            return word_labels(items, lambda row: f"{source}, y[{row}]"), ""
    numbers = labels.astype(np.float64)
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        raise InputError(f"{source}: y[{bad[0]}] is NaN or infinite. Fill it in or remove the row.")
    return numbers, _label_type(labels)


def read_labels_with_gaps(y: Any, rows: int, source: str) -> Labels:
    labels = _label_array(y, rows, source)
    if labels.dtype.kind in "biuf":
        is_gap = np.isnan(labels)
    else:
        cells = as_cells(labels)
        gaps = set(filter(is_missing, set(cells)))
        is_gap = np.array([cell in gaps for cell in cells], bool)
    if is_gap.all():
        return Labels(np.zeros(rows), "", np.arange(rows))
    if is_gap.any():
        labels = labels[np.where(is_gap, is_gap.argmin(), np.arange(rows))]
    return Labels(*read_labels(labels, rows, source), np.flatnonzero(is_gap))


def _label_array(y: Any, rows: int, source: str) -> NDArray[Any]:
    # As objects, so that NumPy cannot turn the NaN in ["yes", nan] into a word.
    labels = as_array(y, "y", source, object if isinstance(y, list | tuple) else None)
    if labels.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"{source}: X has {rows:,} rows, so y must hold {rows:,} labels, one for each, "
            f"but its shape is {labels.shape}."
        )
    return labels.ravel()


def _label_type(labels: NDArray[Any]) -> LabelType:
    types = set(map(type, labels)) if labels.dtype == object else {labels.dtype.type}
    if types <= {bool, np.bool_}:
        return "bool"
    return "int" if all(issubclass(kind, Integral | np.bool_) for kind in types) else ""


def as_array(values: Any, name: str, source: str, dtype: type | None = None) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise InputError(f"{source}: {name} has masked values. Fill in or remove them.")
    try:
        return np.asarray(values, dtype=dtype)
    except (TypeError, ValueError):
        raise InputError(f"{source}: the rows of {name} must all have the same length.") from None


def check_matrix(X: Any, source: str) -> None:
    if len(X.shape) != 2 or 0 in X.shape:
        raise InputError(
            f"{source}: X must be two-dimensional, rows × features, and not empty, but its shape "
            f"is {X.shape}. Write a single row as [[…]]."
        )
    if X.shape[1] > MAX_DIMENSION:
        raise InputError(
            f"{source}: X has {X.shape[1]:,} features, above the limit of {MAX_DIMENSION:,}."
        )
    if X.dtype.kind not in "biufOUS":
        raise InputError(f"{source}: X must hold real numbers, not {X.dtype}.")


def _sparse(X: Any, source: str) -> csr_array:
    check_matrix(X, source)
    features = csr_array(X.astype(np.float64, copy=True))
    features.sum_duplicates()
    features.eliminate_zeros()
    return features


def _dense(X: Any, names: tuple[str, ...], source: str) -> Matrix:
    matrix = as_array(X, "X", source)
    check_matrix(matrix, source)
    rows = CellCollector(source, matrix.shape[1])
    step = max(1, _CELLS_PER_STEP // matrix.shape[1])
    for start in () if rows.borrow(matrix) else range(0, len(matrix), step):
        rows.add(_numbers(matrix[start : start + step], start, names, source))
    return rows.matrix()


def _numbers(block: NDArray[Any], start: int, names: tuple[str, ...], source: str) -> Floats:
    try:
        return block.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        for (row, column), cell in np.ndenumerate(block):
            try:
                float(cell)
            except (TypeError, ValueError, OverflowError):
                advice = "Drop the column, or pass a data frame if it is a category."
                raise InputError(
                    f"{source}: X has {quoted(str(cell))} in row {start + row}, column "
                    f"{_column(column, names)} (counted from 0), which is not a number. "
                    + ("Fill it in or remove the row." if is_missing(str(cell)) else advice)
                ) from None
        raise


def _column(index: int, names: tuple[str, ...]) -> str:
    return quoted(names[index]) if names else str(index)
