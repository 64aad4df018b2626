"""The scikit-learn estimators, against scikit-learn's own checks and models."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from sklearn import config_context
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from canita import ConvergenceWarning, FederatedClassifier, FederatedRegressor, InputError

pytestmark = pytest.mark.filterwarnings("error::canita.ConvergenceWarning")

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(90, 3))
COUNTS, WEIGHTS = RANDOM.poisson(np.exp(X[:, 0])), RANDOM.integers(0, 4, 90)
WORDS = np.where(COUNTS > 1, "yes", "Yes")
SITES = np.repeat(["west", "north", "south"], [20, 30, 40])
TOTAL, EXACT = WEIGHTS.sum(), {"solver": "newton-cg", "tol": 1e-10}


def rows_by_rank(estimator):
    return [each["rows"] for each in estimator.summary_["participants"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [FederatedClassifier(), FederatedRegressor(), FederatedRegressor(loss="poisson")],
    ids=repr,
)
def test_check_estimator(estimator):
    results = check_estimator(estimator)
    unpassed = {each["check_name"] for each in results if each["status"] != "passed"}
    assert len(results) > 50
    assert unpassed <= {"check_array_api_input"}  # It skips itself without $SCIPY_ARRAY_API.


@pytest.mark.parametrize("form", [pd.DataFrame, coo_array])
@pytest.mark.parametrize(
    ("ours", "theirs", "y"),
    [
        (FederatedClassifier(l2=0.1), LogisticRegression(C=10 / TOTAL, **EXACT), WORDS),
        (FederatedClassifier(l2=0.1), LogisticRegression(C=10 / TOTAL, **EXACT), COUNTS.clip(0, 2)),
        (FederatedRegressor(l2=0.1), Ridge(alpha=0.1 * TOTAL), COUNTS),
        (
            FederatedRegressor(l2=0.1, loss="poisson"),
            PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-10),
            COUNTS,
        ),
    ],
    ids=["logistic", "softmax", "squared", "poisson"],
)
def test_the_fit_is_scikit_learns(ours, theirs, y, form):
    ours.fit(form(X), y, sample_weight=WEIGHTS, client_ids=SITES)
    theirs.fit(X, y, sample_weight=WEIGHTS)
    assert ours.converged_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    assert ours.predict(form(X)).tolist() == pytest.approx(theirs.predict(X).tolist(), abs=1e-6)
    for name in {"predict_proba", "predict_log_proba", "decision_function"} & set(dir(theirs)):
        assert_allclose(getattr(ours, name)(form(X)), getattr(theirs, name)(X), atol=1e-7)


def test_a_fit_has_more_digits_than_its_loss_can_tell():
    wide = np.random.default_rng(0).random((15, 30))
    exact = Ridge(alpha=15e-4).fit(wide, COUNTS[:15])
    assert_allclose(FederatedRegressor().fit(wide, COUNTS[:15]).coef_, exact.coef_, atol=1e-10)


def test_the_defaults_converge_on_unscaled_and_separable_rows():
    rows = X * [1e4, 1, 1e-3] + [0, 2000, 0]
    model = FederatedClassifier().fit(rows, X[:, 0] > 0)
    assert model.converged_
    assert model.score(rows, X[:, 0] > 0) == 1


@pytest.mark.parametrize("routing", [False, True])
def test_client_ids_follow_their_rows_through_cross_validation(routing):
    with config_context(enable_metadata_routing=routing):
        pipeline = make_pipeline(StandardScaler(), FederatedClassifier())
        params = {"federatedclassifier__" * (not routing) + "client_ids": pd.Series(SITES)}
        frame = pd.DataFrame(X, columns=[*"abc"])
        folds = cross_validate(
            pipeline, frame, WORDS, cv=KFold(2), params=params, return_estimator=True
        )
        assert [rows_by_rank(each[-1]) for each in folds["estimator"]] == [[5, 40], [25, 20]]
        search = GridSearchCV(pipeline, {"federatedclassifier__l2": [1e3, 1e-2]}, cv=2)
        best = search.fit(frame, WORDS, **params).best_estimator_[-1]
    assert (best.l2, rows_by_rank(best)) == (1e-2, [30, 40, 20])


def test_cross_val_score_takes_sparse_rows():
    scores = cross_val_score(FederatedRegressor(), coo_array(X), X @ [1, 2, 3], cv=2)
    assert_allclose(scores, 1, atol=1e-6)


def test_the_bytes_are_those_of_a_connection_for_each_client():
    options = {"method": "diana", "compressor": "natural", "rounds": 7, "clients": 3}
    shared = FederatedRegressor(**options).fit(X, COUNTS)
    apart = FederatedRegressor(**options, options={"workers": 3}).fit(X, COUNTS).summary_
    assert shared.bytes_up_ == apart["message_bytes_up"]
    assert shared.bytes_down_ == apart["message_bytes_down"]
    assert (shared.n_iter_, len(shared.history_["loss"]), shared.converged_) == (7, 8, False)


def test_a_fit_that_stops_short_warns():
    with pytest.warns(ConvergenceWarning):
        FederatedRegressor(method="gd", options={"tol": 10}).fit(X * [1, 1e3, 1], COUNTS)


@pytest.mark.parametrize(
    ("parameters", "given", "message"),
    [
        ({}, {"client_ids": SITES[1:]}, "an id for each of the 90 rows"),
        ({}, {"client_ids": [np.nan, *SITES[1:]]}, "none missing"),
        ({}, {"client_ids": [1, *SITES[1:]]}, "all numbers or all strings"),
        ({}, {"sample_weight": -WEIGHTS}, "negative"),
        ({"clients": 0}, {}, "at least 1"),
        ({"loss": "logistic"}, {}, "'squared' or 'poisson'"),
        ({"options": {"offset": X[:, 0]}}, {}, "options cannot set offset"),
        ({"options": {"test": (X, COUNTS)}}, {}, "options cannot set test"),
        ({"options": {"model": "nets:make"}}, {}, "options cannot set model"),
    ],
)
def test_what_is_refused(parameters, given, message):
    with pytest.raises(InputError, match=message):
        FederatedRegressor(**parameters).fit(X, COUNTS, **given)


def test_all_else_works_without_scikit_learn():
    program = """
import sys
sys.modules["sklearn"] = None
from canita import *
print(fit([[0], [1]], [0, 1], clients=1, rounds=1).summary["rounds"])
from canita import FederatedClassifier
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert done.stderr.endswith("pip install 'canita[sklearn]'.\n")


@pytest.mark.parametrize("client_ids", [None, np.arange(60) % 2])
def test_the_coefficient_table_has_the_names_of_a_data_frame(client_ids):
    rng = np.random.default_rng(0)
    rows, labels = rng.standard_normal((60, 2)), rng.standard_normal(60)

    def fitted(X):
        model = FederatedRegressor(l2=0, options={"standard_errors": True})
        model.fit(X, labels, client_ids=client_ids)
        return [term["term"] for term in model.summary_["table"]["terms"]], model.coef_.tolist()

    unnamed, coef = fitted(rows)
    assert fitted(pd.DataFrame(rows, columns=["z", "age"])) == (["intercept", "z", "age"], coef)
    assert fitted(pd.DataFrame(rows, columns=["a", "a "])) == (unnamed, coef)
