"""Between one data set's own columns and labels, and those that the federation agreed on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.encoding import expand, level_numbers, own_encoding, present_cells, recode
from canita_client.data.matrix import Matrix, take_columns
from canita_client.disclosure import not_classes
from canita_common import limits
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.linear_model import CLASSIFIERS, LOSSES
from canita_common.shape import Shape, count_terms, label_text, match_key
from canita_common.wire import printable, require

_LEAST_STRAY, _MOST_STRAYS = 2**21, 3
_LARGEST_LOG = 40
"""Of a count or an exposure, well within the range where the Poisson loss is exact."""


def own_shape(data: Dataset, loss: str) -> Shape:
    """What a client tells the server. Label values leave the client only if they are classes."""
    classes: list[Any] = []
    if loss in CLASSIFIERS:
        classes = np.unique(data.labels).tolist()
        _check_classes(classes, data, loss)
    else:
        numeric_labels(data.labels, loss)
    _check_loss_fits(data, loss)
    base = int(data.layout == "indexed" and not data.uses_index_zero)
    _check_no_stray_index(data)
    encoding = own_encoding(data)
    return Shape(
        layout=data.layout,
        features=count_terms(encoding, max(0, data.features.shape[1] - base)),
        index_base=base,
        names=data.names,
        classes=tuple(classes),
        label_name=data.label_name,
        label_type=data.label_type if classes else "",
        encoding=encoding,
        event=data.event,
        positions=data.positions,
        offset=None if data.offsets is None else data.offset_name,
    )


def _check_loss_fits(data: Dataset, loss: str) -> None:
    reason = None
    if loss not in LOSSES and not (data.weights is None and data.offsets is None):
        reason = (
            f"--weights and --offset need a built-in loss, since {printable(loss, 200)} is given "
            "only features and labels. Leave them out, or repeat the rows."
        )
    elif loss == "softmax" and data.offsets is not None:
        reason = "--offset would change nothing under --loss softmax. Leave it out."
    elif loss == "poisson":
        check_counts(data)
        if data.offsets is not None and np.abs(data.offsets).max() > _LARGEST_LOG:
            reason = (
                f"an offset is outside ±{_LARGEST_LOG}. Under --loss poisson, --offset takes the "
                "logarithm of the exposure."
            )
    if reason:
        raise InputError(f"{data.source}: {reason}", shareable=reason)


def check_counts(data: Dataset) -> None:
    counts = numeric_labels(data.labels, "poisson")
    if counts.min() < 0:
        fix = "but --loss poisson needs counts. Correct it, or use --loss squared."
        raise InputError(
            f"{data.first_negative or data.source}: the label is negative, {fix}",
            shareable=f"one of its labels is negative, {fix}",
        )
    if counts.max() > math.exp(_LARGEST_LOG):
        reason = f"a count is over the limit of {math.exp(_LARGEST_LOG):.0e}. Rescale the labels."
        raise InputError(f"{data.source}: {reason}", shareable=reason)


def _check_no_stray_index(data: Dataset) -> None:
    """One mistyped index would make every vector, here and at the server, take gigabytes."""
    last = data.features.shape[1] - 1
    if data.layout != "indexed" or last < _LEAST_STRAY or data.features.nnz < 2:
        return
    matrix = data.features.tocsr()
    far = np.flatnonzero(matrix.indices > last // 100)
    # An entry of 0 is how a file declares its width.
    if len(far) <= _MOST_STRAYS and 2 * len(far) < matrix.nnz and matrix.data[far].all():
        row = np.searchsorted(matrix.indptr, matrix.indices.argmax(), side="right")
        raise InputError(
            f"{data.source}, row {row:,}: the index {last} is over 100 times nearly every other, "
            f"and would make each vector take {8 * last / 2**20:,.0f} MiB. Correct the stray "
            f"index. If the model is meant to be that wide, add {last}:0 to another row.",
            shareable="it has a stray feature index.",
        )


def _check_classes(classes: list[Any], data: Dataset, loss: str) -> None:
    found = f"{data.source} has {len(classes):,} different labels"
    fractional = any(isinstance(label, float) and label % 1 for label in classes)
    if len(classes) > (2 if fractional else limits.MAX_CLASSES):
        raise InputError(
            f"{found}, which do not look like classes for --loss {loss} (whole numbers or words, "
            f"at most {limits.MAX_CLASSES:,}). Use --loss squared to predict a number, or check "
            "--label.",
            shareable=not_classes(loss),
        )
    if len(classes) > 2 and loss == "logistic":
        # A few labels are shown, so that a stray spelling can be found.
        shown = f" ({', '.join(label_text(c)[:40] for c in classes)})" if len(classes) <= 6 else ""
        raise InputError(
            f"{found}{printable(shown)}, but --loss logistic needs two classes. Name the event "
            "with --positive, use --loss softmax for more classes or --loss squared to predict a "
            "number, or check --label.",
            shareable=not_classes(loss),
        )


def feature_matrix(data: Dataset, shape: Shape) -> Matrix:
    """The rows in the model's terms."""
    matrix = aligned_columns(data, shape)
    return expand(matrix, shape.encoding, data.source) if shape.encoding else matrix


def aligned_columns(data: Dataset, shape: Shape) -> Matrix:
    """The rows in the model's columns, with its numbers for the levels.

    Indices beyond the shape are dropped, and a level that it lacks counts as its first.
    """
    matrix = _in_order(data, shape)
    if not shape.encoding:
        return matrix
    matrix = matrix.tocsr()  # Levels and gaps become terms entry by entry.
    if not shape.has_categories:
        return matrix
    tables = {}
    for index, (own, column) in enumerate(
        zip(own_levels(data, shape), shape.encoding, strict=True)
    ):
        if own and own != column.levels:
            tables[index] = level_numbers(own, column.levels)
        elif column.levels and not own and _has_values(data, shape, index):
            raise InputError(
                f"{data.source} has no levels for {shape.titles[index]!r}, which is a category. "
                "Give a table or a data frame with the columns of training.",
                shareable="its columns do not fit the agreed categories.",
            )
    if tables:
        matrix = matrix.copy()
        recode(matrix, tables)
    return matrix


def own_levels(data: Dataset, shape: Shape) -> list[tuple[str, ...]]:
    """The data's levels for each of the model's columns."""
    return [data.levels[c] if data.levels else () for c in column_order(data, shape)]


def _has_values(data: Dataset, shape: Shape, index: int) -> bool:
    column = column_order(data, shape)[index]
    return column >= data.features.shape[1] or bool(present_cells(data)[column])


def column_order(data: Dataset, shape: Shape) -> Sequence[int]:
    """Where the data has each of the model's columns."""
    if not data.layout == shape.layout == "named":
        return range(shape.width)
    position = {match_key(name): j for j, name in enumerate(data.names)}
    for name in shape.names:
        if match_key(name) not in position:
            raise InputError(f"{data.source} lacks the column {name!r}. Add it.")
    return [position[match_key(name)] for name in shape.names]


def _in_order(data: Dataset, shape: Shape) -> Matrix:
    matrix = data.features
    if data.layout == shape.layout == "named":
        return take_columns(matrix, column_order(data, shape))
    first = shape.index_base if data.layout == "indexed" else 0
    if first or matrix.shape[1] > shape.width:
        matrix = matrix[:, first : first + shape.width]
    if matrix.shape[1] == shape.width:
        return matrix
    matrix = matrix.tocsr()
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (data.rows, shape.width))


def check_encoding(data: Dataset, shape: Shape) -> None:
    """Whether the shape that a server has sent has a term for all that these rows hold."""
    if shape.encoding:
        require(shape.width == data.features.shape[1], "the encoding does not fit the columns")
        for own, column in zip(own_levels(data, shape), shape.encoding, strict=True):
            fits = set(map(match_key, own)) <= set(map(match_key, column.levels))
            require(fits, "the encoding lacks a level")
            require(len(column.means) == column.terms or not data.fills_gaps, "a mean is missing")


def class_indices(labels: NDArray[Any], shape: Shape) -> Ints:
    """Each label's position in `shape.classes`."""

    def key(label: Any) -> str:
        return match_key(label_text(label if isinstance(label, str) else label + 0.0))

    position = {key(label): k for k, label in enumerate(shape.classes)}
    distinct, inverse = np.unique(labels, return_inverse=True)
    for label in distinct.tolist():
        if key(label) not in position:
            known = ", ".join(map(label_text, shape.classes[:10]))
            raise InputError(
                f"the label {label_text(label)!r} is not one of the model's classes ({known}). "
                "Use the same labels as in training, or name the modelled one with --positive."
            )
    return np.array([position[key(label)] for label in distinct.tolist()], np.int64)[inverse]


def numeric_labels(labels: NDArray[Any], loss: str) -> Floats:
    if labels.dtype.kind != "f":
        problem = (
            f"--loss {loss} needs numbers as labels, but these are words. "
            "Use --loss logistic or softmax for classes, or check --label."
        )
        raise InputError(problem, shareable=problem)
    return labels
