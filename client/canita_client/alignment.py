"""Between one data set's own columns and labels, and those that the federation agreed on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_common import limits
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.parameters import CLASSIFIERS
from canita_common.shape import Shape, label_text, match_key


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
    # Checked here as well as on the server, so that measurements given as labels stay at home.
    fractional = len(classes) > 2 and any(isinstance(c, float) and c % 1 for c in classes)
    if fractional or len(classes) > limits.MAX_CLASSES:
        raise InputError(
            f"{data.source} has {len(classes):,} different labels, which do not look like classes "
            f"for --loss {loss} (whole numbers or words, at most {limits.MAX_CLASSES:,}). "
            "Use --loss squared to predict a number, or check --label."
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
    if labels.dtype.kind != "f":  # No label is quoted, because the server gets this message too.
        raise InputError(
            f"--loss {loss} needs numbers as labels, but these are words. "
            "Use --loss logistic or softmax for classes, or check --label."
        )
    return labels
