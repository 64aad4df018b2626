"""A trained model's scores for new rows."""

import numpy as np
from numpy.typing import NDArray

from canita.model.scorers import Scorer
from canita_client.data.dataset import Dataset
from canita_client.objective.alignment import feature_matrix
from canita_client.objective.new_rows import conform
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_server.storage.model_file import StoredModel


def score_rows(
    model: StoredModel, scorer: Scorer, data: Dataset, *, any_width: bool = False
) -> Floats:
    """A score per row, or per row and class, which is NaN for the rows that a reader left out.

    `any_width` lets a matrix have fewer or more columns than the model.
    """
    data, shape = conform(data, model.shape, model.column_labels, any_width)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = scorer.scores(feature_matrix(data, shape), data.source)
        if data.offsets is not None:
            scores += data.offsets
        finite = np.isfinite(scores) & np.isfinite(predicted_numbers(model, scores))
    left_out = np.zeros(data.rows, bool) if data.left_out is None else data.left_out
    if not finite.all():
        row = np.flatnonzero(~left_out)[np.argwhere(~finite)[0, 0]]
        raise InputError(
            f"{data.source}: the model's score overflows on row {row + 1:,}. Check that row's "
            "values, and that the run did not diverge."
        )
    aligned = np.full((len(left_out), *scores.shape[1:]), np.nan)
    aligned[~left_out] = scores
    return aligned


def predicted_numbers(model: StoredModel, scores: Floats) -> Floats:
    """The expected counts under the Poisson loss, and else the scores."""
    return np.exp(scores) if model.loss == "poisson" else scores


def unscored_rows(scores: Floats) -> NDArray[np.bool_]:
    """Which rows of `score_rows` have no score."""
    return np.asarray(np.isnan(scores if scores.ndim == 1 else scores[:, 0]))
