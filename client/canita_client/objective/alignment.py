"""Between one data set's own columns and labels, and those that the federation agreed on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.disclosure import not_classes
from canita_common import limits
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.linear_model import CLASSIFIERS
from canita_common.shape import Shape, label_text, match_key
from canita_common.wire import printable


def own_shape(data: Dataset, loss: str) -> Shape:
    """What a client tells the server. Label values leave the client only if they are classes."""
    classes: list[Any] = []
    if loss in CLASSIFIERS:
        classes = np.unique(data.labels).tolist()
        _check_classes(classes, data, loss)
    else:
        numeric_labels(data.labels, loss)
    base = int(data.layout == "indexed" and not data.uses_index_zero)
    features = max(0, data.features.shape[1] - base)
    kind = data.label_type if classes else ""
    return Shape(data.layout, features, base, data.names, tuple(classes), data.label_name, kind)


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
            f"{found}{printable(shown)}, but --loss logistic needs two classes. Use --loss softmax "
            "for more classes or --loss squared to predict a number, or check --label.",
            shareable=not_classes(loss),
        )


def feature_matrix(data: Dataset, shape: Shape) -> csr_array:
    """The rows in the model's columns. Indices beyond the shape are dropped."""
    matrix = data.features
    if data.layout == "named" and shape.layout == "named":
        position = {match_key(name): j for j, name in enumerate(data.names)}
        missing = [name for name in shape.names if match_key(name) not in position]
        if missing:
            raise InputError(f"{data.source} lacks the column {missing[0]!r}. Add it.")
        order = [position[match_key(name)] for name in shape.names]
        # Sorted, so that sums along a row do not depend on the file's column order.
        return (
            matrix if order == list(range(matrix.shape[1])) else matrix[:, order].sorted_indices()
        )
    first = shape.index_base if data.layout == "indexed" else 0
    if first or matrix.shape[1] > shape.features:
        matrix = matrix[:, first : first + shape.features]
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (data.rows, shape.features))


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
                "Use the same labels as in training."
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
