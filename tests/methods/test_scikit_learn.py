"""A converged federation has the model that scikit-learn fits to the pooled rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression, Ridge

from tests.methods.runs import read, train
from tests.support.shards import pooled, small_shards

pytestmark = pytest.mark.parametrize("intercept", [False, True])


def assert_same_model(model, X, y, loss, l2, intercept):
    if loss == "squared":
        reference = Ridge(len(y) * l2, fit_intercept=intercept, tol=1e-12)
    else:
        reference = LogisticRegression(
            C=1 / (len(y) * l2), fit_intercept=intercept, solver="newton-cg", tol=1e-10
        )
    reference.fit(X, y)
    assert_allclose(model.coef, reference.coef_.squeeze(), rtol=0, atol=1e-6)
    ours, theirs = np.asarray(model.intercept), np.squeeze(reference.intercept_)
    if loss == "softmax":  # A constant added to every class's intercept changes nothing.
        ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    assert_allclose(ours, theirs, rtol=0, atol=1e-6)
    assert (np.abs(ours).max() > 0.01) == intercept


@pytest.mark.parametrize("loss", ["logistic", "squared", "softmax"])
@pytest.mark.parametrize(
    "method", ["lbfgs", "canita-auto", pytest.param("canita", marks=pytest.mark.slow)]
)
def test_on_uneven_shards(method, loss, intercept):
    """CANITA's steps make no use of the penalty, so it needs thousands of rounds for six digits."""
    shards = small_shards(loss, sizes=(2, 60, 14, 21))
    outcome = train(shards, method=method, loss=loss, l2=0.1, intercept=intercept, rounds=5000)
    assert_same_model(outcome.model, *pooled(shards), loss, 0.1, intercept)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("dna.scale", "softmax"),
        pytest.param("a9a", "logistic", marks=pytest.mark.slow),
        pytest.param("mushrooms", "squared", marks=pytest.mark.slow),
    ],
)
def test_on_real_data_divided_unevenly(data_file, name, loss, intercept):
    options = {"loss": loss, "l2": 0.05, "intercept": intercept, "partition": "dirichlet:0.5"}
    outcome = train(data_file(name), method="lbfgs", clients=5, **options)
    rows = [participant["rows"] for participant in outcome.summary["participants"]]
    assert max(rows) > 2 * min(rows)
    X, y = read(data_file(name))
    assert_same_model(outcome.model, X.toarray(), y, loss, 0.05, intercept)
