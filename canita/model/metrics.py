"""How good a model's scores are on labelled rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from canita_client.objective.alignment import class_indices
from canita_client.objective.losses import BUILT_IN
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.shape import Shape, label_text, match_key
from canita_server.storage.model_file import StoredModel


def measure(model: StoredModel, scores: Floats, labels: NDArray[Any]) -> dict[str, Any]:
    """`rows` and the mean `loss` without penalty, then `accuracy` and `auc`, or `rmse`."""
    if model.loss not in BUILT_IN:
        raise InputError(
            f"the model was trained with its own loss, {model.loss}, whose code is not stored "
            "with it. Use predict, and apply that loss to the scores."
        )
    loss, labels = BUILT_IN[model.loss], _as_in_training(labels, model.shape)
    losses, _ = loss.evaluate(scores.copy(), loss.targets(labels, model.shape), values=True)
    assert losses is not None
    result: dict[str, Any] = {"rows": len(labels), "loss": float(losses.mean())}
    if not model.shape.classes:
        return result | {"rmse": math.sqrt(2 * result["loss"])}
    truth = class_indices(labels, model.shape)
    accuracy = float(np.mean(best_classes(scores) == truth))
    return result | {"accuracy": accuracy, "auc": _auc(scores, truth)}


def _as_in_training(labels: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """Truth values arrive as words from CSV, and as 0 and 1 from data frames and Parquet."""
    classes = [match_key(label_text(label)) for label in shape.classes]
    if labels.dtype.kind == "f":
        if classes == ["false", "true"] and np.isin(labels, (0, 1)).all():
            return np.array(shape.classes)[labels.astype(np.intp)]
    elif classes == ["0", "1"]:
        words = np.strings.lower(labels)
        if np.isin(words, ("false", "true")).all():
            return np.asarray(words == "true", dtype=np.float64)
    return labels


def best_classes(scores: Floats) -> NDArray[Any]:
    """Each row's most probable class. The first wins a tie."""
    return np.asarray((scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1))


def probabilities(scores: Floats) -> Floats:
    if scores.ndim == 1:
        scores = np.column_stack([np.zeros_like(scores), scores])
    return np.asarray(softmax(scores, axis=1))


def _auc(scores: Floats, truth: NDArray[Any]) -> float | None:
    """For softmax, the mean over the classes that occur, each against the rest."""
    present = np.unique(truth)
    if len(present) < 2:
        return None
    if scores.ndim == 1:
        return _area(scores, truth == 1)
    chances = probabilities(scores)
    return float(np.mean([_area(chances[:, k], truth == k) for k in present]))


def _area(scores: Floats, positive: NDArray[np.bool_]) -> float:
    """The chance that a positive row outscores a negative one, with a tie counted as half."""
    negatives = np.sort(scores[~positive])
    below = np.searchsorted(negatives, scores[positive], side="left")
    up_to = np.searchsorted(negatives, scores[positive], side="right")
    return float((below + up_to).mean() / (2 * len(negatives)))
