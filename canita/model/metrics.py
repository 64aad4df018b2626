"""How good a model's scores are on labelled rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita.model.scoring import predicted_numbers
from canita_client.data.dataset import Dataset
from canita_client.data.event import label_key, marked
from canita_client.data.text import listed, quoted
from canita_client.objective.alignment import check_counts, class_indices
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.predictions import best_classes, probabilities
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.linear_model import modelled_class
from canita_common.shape import ANY_OTHER, Event, Shape
from canita_server.storage.model_file import StoredModel


def measure(model: StoredModel, scores: Floats, data: Dataset) -> dict[str, Any]:
    """`rows` and the mean `loss` without penalty, then `accuracy` and `auc`, or `rmse`.

    If the rows have weights, all means are weighted, and `weight` is their sum.
    """
    if model.loss not in BUILT_IN:
        raise InputError(
            f"the model was trained with its own loss, {model.loss}, whose code is not stored "
            "with it. Use predict, and apply that loss to the scores."
        )
    loss, labels = BUILT_IN[model.loss], _as_in_training(data, model.shape)
    if model.loss == "poisson":
        check_counts(data)
    losses, _ = loss.evaluate(scores.copy(), loss.targets(labels, model.shape), values=True)
    assert losses is not None
    weights = data.weights
    result: dict[str, Any] = {"rows": len(labels)}
    if weights is not None:
        result["weight"] = data.total_weight
    result["loss"] = float(np.average(losses, weights=weights))
    if not model.shape.classes:
        squares = np.square(predicted_numbers(model, scores) - labels)
        return result | {"rmse": math.sqrt(np.average(squares, weights=weights))}
    truth = class_indices(labels, model.shape)
    accuracy = float(np.average(best_classes(scores) == truth, weights=weights))
    weights = np.ones(len(truth)) if weights is None else weights
    return result | {"accuracy": accuracy, "auc": _auc(scores, truth, weights)}


def _as_in_training(data: Dataset, shape: Shape) -> NDArray[Any]:
    """The labels as the model's classes, or as numbers if it has none."""
    if data.event:
        _check_same_event(data, shape)
    elif shape.event:
        data = _with_remembered_event(data, shape.event)
    if data.event and shape.classes:
        return np.array(shape.classes)[data.labels.astype(np.intp)]
    return _truth_values(data.labels, shape)


def _check_same_event(data: Dataset, shape: Shape) -> None:
    if len(shape.classes) > 2:
        raise InputError("--positive needs a model of two classes. Leave it out.")
    others = shape.event.negative if shape.event else shape.classes[:1]
    keys = {label_key(label).rstrip(".") for label in others}
    for label in () if shape.event.is_ambiguous else data.event.positive:
        if label_key(label).rstrip(".") in keys:
            raise InputError(
                f"--positive names {quoted(label)}, but the model gives the probability of "
                f"{modelled_class('logistic', shape)}. Name this file's label for that."
            )


def _with_remembered_event(data: Dataset, event: Event) -> Dataset:
    """A label that is spelt in a new way must not pass for the other class."""
    own = set(map(label_key, np.unique(data.labels).tolist()))
    positive, negative = (set(map(label_key, each)) for each in (event.positive, event.negative))
    if ANY_OTHER in event.negative:
        fits = len(own) == 1 or not own.isdisjoint(positive)
    else:
        fits = own <= positive | negative
    if event.is_ambiguous or not fits:
        raise InputError(
            f"{data.source} has the labels {listed(sorted(own), 6)}, and the model was trained "
            f"with --positive {listed(event.positive)}. Name this file's event with --positive."
        )
    return marked(data, event)


def _truth_values(labels: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """They arrive as words from CSV, and as 0 and 1 from data frames and Parquet."""
    if list(map(label_key, shape.classes)) != ["0", "1"]:
        return labels
    distinct, which = np.unique(labels, return_inverse=True)
    keys = list(map(label_key, distinct.tolist()))
    if not set(keys) <= {"0", "1"}:
        return labels
    return np.array([shape.classes[int(key)] for key in keys])[which]


def _auc(scores: Floats, truth: NDArray[Any], weights: Floats) -> float | None:
    """For softmax, the mean over the classes that occur, each against the rest."""
    present = np.unique(truth)
    if len(present) < 2:
        return None
    if scores.ndim == 1:
        return _area(scores, truth == 1, weights)
    chances = probabilities(scores)
    return float(np.mean([_area(chances[:, k], truth == k, weights) for k in present]))


def _area(scores: Floats, positive: NDArray[np.bool_], weights: Floats) -> float:
    """The chance that a positive row outscores a negative one, with a tie counted as half."""
    order = np.argsort(scores[~positive])
    negatives = scores[~positive][order]
    sums = np.cumulative_sum(weights[~positive][order], include_initial=True)
    below = sums[np.searchsorted(negatives, scores[positive], side="left")]
    up_to = sums[np.searchsorted(negatives, scores[positive], side="right")]
    return float(np.average(below + up_to, weights=weights[positive]) / (2 * sums[-1]))
