"""A trained model: `canita.load(DIR).predict(rows)`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from canita.model import metrics
from canita.model.scorers import NetworkScorer, Scorer, scorer_for
from canita.model.scoring import predicted_numbers, score_rows, unscored_rows
from canita_client.data import sources
from canita_client.data.arrays import column_names, warn_if_indexes_differ
from canita_client.data.dataset import Dataset
from canita_client.data.frames import from_memory, names_column
from canita_client.data.labels import typed_labels
from canita_client.data.options import Purpose, ReadOptions
from canita_client.objective.predictions import best_classes, probabilities
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.linear_model import modelled_class
from canita_server.storage import model_file
from canita_server.storage.model_file import StoredModel


class Model:
    """A linear model, whose score for a row is `coef @ row + intercept`, or a network's `module`.

    `data` is an array, a SciPy sparse matrix, a data frame, or anything that `--data` takes.
    Columns are matched by name or label. The keywords `label`, `ignore`, `missing`, `positive`,
    `sheet`, `header`, `decimal` and `encoding` say how to read a table, as the options of the same
    names do. Categories and gaps are treated as in training. `offset`, and in `evaluate` `weights`,
    name a column or hold a number for each row. A model remembers its offset's column.
    """

    def __init__(self, stored: StoredModel, model: Any = None) -> None:
        self._stored = stored
        self._scorer: Scorer = scorer_for(stored, model)

    @property
    def module(self) -> Any:
        """A network's `torch.nn.Module` with the trained tensors, in evaluation mode, else None."""
        return self._scorer.network.module if isinstance(self._scorer, NetworkScorer) else None

    @property
    def _linear(self) -> StoredModel:
        if self._stored.network:
            raise AttributeError("a network has no coefficients. Its tensors are in module.")
        return self._stored

    @property
    def coef(self) -> Floats:
        """One per feature, or classes × features for softmax."""
        return self._linear.coef

    @property
    def intercept(self) -> float | Floats:
        """A number, or one per class for softmax."""
        intercept = self._linear.intercept
        return intercept if intercept.ndim else float(intercept)

    @property
    def classes(self) -> NDArray[Any] | None:
        """The labels in the order of `predict_proba`'s columns, if the model is a classifier."""
        shape = self._stored.shape
        return typed_labels(shape.classes, shape.label_type) if shape.classes else None

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The terms in the order of `coef`, such as `age` and `region[north]`.

        None if the training data had neither names nor categories.
        """
        shape = self._stored.shape
        return shape.terms if shape.names or shape.has_categories else None

    @property
    def modelled_class(self) -> str | None:
        """What a positive coefficient makes more likely, such as `ill = Yes`, if there is one."""
        return modelled_class(self._stored.loss, self._stored.shape)

    def predict(self, data: Any, **read: Any) -> NDArray[Any]:
        """The most probable label of each row, or else its expected count, or its score.

        A table's row that is blank or has a gap gets NaN, or None if the labels are not floats.
        """
        scores, _ = self._score(data, None, read, labelled=False)
        if self.classes is None:
            return predicted_numbers(self._stored, scores)
        labels: NDArray[Any] = self.classes[best_classes(scores)]
        if (is_blank := unscored_rows(scores)).any():
            empty = np.array(np.nan if labels.dtype.kind == "f" else None)
            return np.where(is_blank, empty, labels)
        return labels

    def predict_proba(self, data: Any, **read: Any) -> Floats:
        """Rows × classes. A table's row that is blank or has a gap gets NaN."""
        if self.classes is None:
            raise InputError(
                f"a model with the {self._stored.loss} loss has no classes, and so no "
                "probabilities. Use predict."
            )
        return probabilities(self._score(data, None, read, labelled=False)[0])

    def evaluate(self, data: Any, y: Any = None, **read: Any) -> dict[str, Any]:
        """`rows` and the mean `loss` without penalty, then `accuracy` and `auc`, or `rmse`.

        `y` gives the labels of an array. `auc` is None if the rows hold a single class.
        """
        scores, rows = self._score(data, y, read, labelled=True)
        return metrics.measure(self._stored, scores[~unscored_rows(scores)], rows)

    def __repr__(self) -> str:
        shape = self._stored.shape
        classes = f", {len(shape.classes)} classes" if shape.classes else ""
        return f"<canita.Model: {self._stored.loss}, {shape.features} features{classes}>"

    def _score(
        self, data: Any, y: Any, read: dict[str, Any], *, labelled: bool
    ) -> tuple[Floats, Dataset]:
        read = {name: value for name, value in read.items() if value is not None}
        beside = {name: read.pop(name) for name in ("weights", "offset") if name in read}
        shape, options = self._stored.shape, ReadOptions(**read)
        purpose = Purpose(shape, labelled, column_labels=self._stored.column_labels)
        if is_file := isinstance(data, str | os.PathLike):
            if y is not None:
                raise InputError("a file holds its own labels. Name their column with label=.")
            if not all(map(names_column, beside.values())):
                raise InputError("for a file, weights= and offset= must name columns.")
            rows = sources.load(os.fspath(data), ReadOptions(**read, **beside), purpose)
        else:
            for_tables = [name for name in read if name not in ("missing", "positive")]
            if for_tables and not column_names(data):
                raise InputError(
                    f"{', '.join(for_tables)}= is for tables. Give an array only the features."
                )
            if labelled and y is None and not column_names(data):
                raise InputError("an array has no labels of its own. Call evaluate(X, y).")
            if not (labelled or names_column(beside.get("weights", ""))):
                raise InputError("weights do not change a prediction. Leave out weights=.")
            rows = from_memory(data, y, "the data", options, purpose, **beside)
        warn_if_indexes_differ(data, y, rows.source, stacklevel=3)
        # A sparse matrix is often only as wide as its last entry, as a LIBSVM file is.
        any_width = issparse(data) or (shape.layout == "indexed" and not is_file)
        return score_rows(self._stored, self._scorer, rows, any_width=any_width), rows


def load(path: str | os.PathLike[str], model: Any = None) -> Model:
    """The model of a run, from its folder or its model.npz. A network needs `model` too."""
    return Model(load_stored(Path(path)), model)


def load_stored(path: Path) -> StoredModel:
    path = path.expanduser()
    path = path.with_suffix(".npz") if path.suffix == ".safetensors" else path
    return model_file.load(path / "model.npz" if path.is_dir() else path)
