"""`canita.fit` as scikit-learn estimators. No other module imports scikit-learn."""

import copy
from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from scipy.special import log_softmax

from canita.api.fit import Result, fit
from canita_client.data.text import check_names, tidy
from canita_client.data.weights import RowValues
from canita_client.objective.predictions import best_classes, probabilities
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.methods import SCALE_FREE

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "canita's estimators need scikit-learn 1.6 or later: pip install 'canita[sklearn]'."
    ) from error

_POLISH = 100
"""scikit-learn expects two fits of one problem to agree to more digits than the loss can tell."""
_FEWEST_ROWS = 3
"""A client with fewer withholds part of its evidence of convergence."""
_NOT_OPTIONS = {
    *("X", "y", "test", "loss", "model"),
    *("weights", "offset", "ignore", "categorical", "positive"),
}
"""Keywords of `fit` that would go round the estimator's own handling of rows, labels and scores."""


class _NamedArray(np.ndarray[Any, Any]):
    """Unlike a plain array, it can carry `column_names`."""


class _Federated(BaseEstimator):
    __metadata_request__fit: ClassVar = {"client_ids": True}

    def __init__(
        self,
        *,
        l2: float = 1e-4,
        intercept: bool = True,
        clients: int = 4,
        method: Any = SCALE_FREE,
        compressor: Any = None,
        rounds: int | None = None,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.l2 = l2
        self.intercept = intercept
        self.clients = clients
        self.method = method
        self.compressor = compressor
        self.rounds = rounds
        self.seed = seed
        self.options = options

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _rows(
        self, X: Any, y: Any, sample_weight: Any, client_ids: Any, **checks: bool
    ) -> tuple[Any, NDArray[Any], Floats | None, Ints | None]:
        """The rows whose weight is above 0, with their labels, weights and ranks."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, **checks)
        values = RowValues.read(sample_weight, None, len(y), "sample_weight")
        kept = ~values.weightless(np.zeros(len(y), bool), "sample_weight")
        ranks = None if client_ids is None else _ranks(client_ids, kept)
        weights = None if values.weights is None else values.weights[kept]
        return X if kept.all() else X[kept], y[kept], weights, ranks

    def _train(
        self, X: Any, y: NDArray[Any], weights: Floats | None, ranks: Ints | None, loss: str
    ) -> Result:
        keywords = self._keywords()
        if ranks is None:
            clients = min(self.clients, max(1, len(y) // _FEWEST_ROWS))
            result = fit(self._named(X), y, weights=weights, clients=clients, loss=loss, **keywords)
        else:
            shards = np.split(ranks.argsort(kind="stable"), np.bincount(ranks).cumsum()[:-1])
            by_client = None if weights is None else [weights[rows] for rows in shards]
            pairs = [(self._named(X[rows]), y[rows]) for rows in shards]
            result = fit(pairs, weights=by_client, loss=loss, **keywords)
        summary = result.summary
        self.summary_, self.history_ = summary, result.history
        self.converged_, self.n_iter_ = result.converged, summary["rounds"]
        self.bytes_up_, self.bytes_down_ = (
            round(summary["clients"] * summary["per_client"][f"message_bytes_{way}"])
            for way in ("up", "down")
        )
        return result

    def _named(self, X: Any) -> Any:
        """Validation has made an array of a data frame. Tables and advice should use its names."""
        names = tuple(map(tidy, getattr(self, "feature_names_in_", ())))
        try:
            check_names(names, "X")
        except InputError:  # scikit-learn allows any names, and matches the columns itself.
            return X
        if names:
            X = copy.copy(X) if issparse(X) else X.view(_NamedArray)
            X.column_names = names
        return X

    def _keywords(self) -> dict[str, Any]:
        if not (isinstance(self.clients, Integral) and self.clients >= 1):
            raise InputError(f"clients must be a whole number, at least 1, not {self.clients!r}.")
        options = dict(self.options or {})
        for name in sorted(options.keys() & {*_NOT_OPTIONS, *self.get_params(deep=False)}):
            raise InputError(
                f"options cannot set {name}. Use the estimator's own parameters, or canita.fit."
            )
        if self.method == SCALE_FREE:
            options["param"] = {"polish": _POLISH, **(options.get("param") or {})}
        own = {name: getattr(self, name) for name in ("l2", "intercept", "method", "compressor")}
        limit = {} if self.rounds is None else {"rounds": self.rounds}
        usual = {"auto": True, "standard_errors": False, "workers": 1, "seed": self.seed}
        return {**usual, **own, **limit, **options}

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


class FederatedClassifier(ClassifierMixin, _Federated):
    """Logistic regression, or softmax for more than two classes, trained by a local federation.

    Parameters
    ----------
    l2 : the penalty on the mean loss. It equals 1/(C × rows) in `LogisticRegression`.
    intercept : whether to fit one. It is not penalised.
    clients : without `client_ids`, how many share the rows, if that leaves each at least three.
    method, compressor, seed : as in `canita.fit`.
    rounds : the most rounds. By default it trains until it has converged, and warns if it cannot.
    options : further keywords of `canita.fit`, such as {"partition": "iid", "transport": "grpc"}.

    Attributes
    ----------
    coef_, intercept_, classes_ : as in `LogisticRegression`.
    converged_, n_iter_ : the verdict, and the rounds that were run.
    bytes_up_, bytes_down_ : all clients' messages, as if each had a connection of its own.
    summary_, history_ : as in `canita.Result`.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, client_ids: Any = None) -> Self:
        """`client_ids` has a name or number for each row. Rows with the same one are a client."""
        X, y, weights, ranks = self._rows(X, y, sample_weight, client_ids)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError("y has only one class among the rows that count. Add another.")
        binary = len(self.classes_) == 2
        model = self._train(X, codes, weights, ranks, "logistic" if binary else "softmax").model
        self.coef_, self.intercept_ = np.atleast_2d(model.coef), np.atleast_1d(model.intercept)
        if not binary:  # Softmax leaves open what is added to the scores of all classes.
            self.coef_ = self.coef_ - self.coef_.mean(axis=0)
            self.intercept_ = self.intercept_ - self.intercept_.mean()
        return self

    def decision_function(self, X: Any) -> Floats:
        """The log odds of the second of two classes, or else a score for each class."""
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        best = best_classes(self.decision_function(X))
        return np.asarray(self.classes_[best])

    def predict_proba(self, X: Any) -> Floats:
        return probabilities(self.decision_function(X))

    def predict_log_proba(self, X: Any) -> Floats:
        scores = self._scores(X)
        if len(self.classes_) == 2:
            scores = np.hstack([np.zeros_like(scores), scores])
        return np.asarray(log_softmax(scores, axis=1))


class FederatedRegressor(RegressorMixin, _Federated):
    """Least squares or Poisson regression, trained by a local federation.

    `loss` is "squared" or "poisson". `l2` equals alpha/rows in `Ridge`, and alpha in
    `PoissonRegressor`. `score` is R² under both. The other parameters and attributes are those of
    `FederatedClassifier`.
    """

    def __init__(
        self,
        *,
        loss: str = "squared",
        l2: float = 1e-4,
        intercept: bool = True,
        clients: int = 4,
        method: Any = SCALE_FREE,
        compressor: Any = None,
        rounds: int | None = None,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(
            l2=l2,
            intercept=intercept,
            clients=clients,
            method=method,
            compressor=compressor,
            rounds=rounds,
            seed=seed,
            options=options,
        )
        self.loss = loss

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, client_ids: Any = None) -> Self:
        """`client_ids` has a name or number for each row. Rows with the same one are a client."""
        if self.loss not in ("squared", "poisson"):
            raise InputError(f"loss must be 'squared' or 'poisson', not {self.loss!r}.")
        X, y, weights, ranks = self._rows(X, y, sample_weight, client_ids, y_numeric=True)
        if self.loss == "poisson" and (y < 0).any():
            raise InputError("y has a negative value, but loss='poisson' needs counts.")
        model = self._train(X, y, weights, ranks, self.loss).model
        self.coef_, self.intercept_ = model.coef, model.intercept
        return self

    def predict(self, X: Any) -> Floats:
        scores = self._scores(X)
        return np.exp(scores) if self.summary_["options"]["loss"] == "poisson" else scores


def _ranks(client_ids: Any, kept: NDArray[np.bool_]) -> Ints:
    """For each row that is kept, its id's place among the sorted ids."""
    ids = np.asarray(client_ids, object)
    if ids.shape != kept.shape:
        raise InputError(
            f"client_ids must have an id for each of the {len(kept):,} rows, but its shape is "
            f"{ids.shape}."
        )
    ids = ids[kept]
    try:
        if not any(each is None or each != each for each in ids):
            return np.unique(ids, return_inverse=True)[1].astype(np.int64)
    except TypeError:  # Ids that cannot be compared, such as pandas' NA.
        pass
    raise InputError("client_ids must be all numbers or all strings, with none missing.")
