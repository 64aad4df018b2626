"""Counts and offsets, against statsmodels on the pooled rows."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import canita
from canita_client.objective.losses import BUILT_IN
from canita_common.methods import METHODS

FAMILIES = {
    "poisson": sm.families.Poisson(),
    "logistic": sm.families.Binomial(),
    "squared": sm.families.Gaussian(),
}


def assert_equals_statsmodels(X, y, loss, weights=None, offset=None, atol=1e-4, **options):
    """`atol` is in standard errors."""
    cuts = [len(y) // 10, len(y) // 2]
    parts = [None if a is None else np.split(a, cuts) for a in (X, y, weights, offset)]
    pairs = list(zip(*parts[:2], strict=True))
    run = canita.fit(pairs, loss=loss, weights=parts[2], offset=parts[3], auto=True, **options)
    scales = X.std(axis=0)
    A = np.column_stack([X / scales, np.ones(len(y))])
    reference = sm.GLM(y, A, FAMILIES[loss], offset=offset, freq_weights=weights).fit()
    found = np.append(run.model.coef * scales, run.model.intercept)
    assert run.converged
    assert_allclose((found - reference.params) / reference.bse, 0, atol=atol)
    total = run.summary["total_weight"] or len(y)
    assert 2 * total * run.summary["loss"] == pytest.approx(reference.deviance, rel=1e-6)
    if loss != "logistic":
        assert_allclose(run.model.predict(X, offset=offset), reference.mu, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("loss", FAMILIES)
def test_weights_and_an_offset_over_unequal_sites(loss):
    random = np.random.default_rng(0)
    X, offset = random.normal(size=(300, 3)), random.normal(size=300)
    counts = random.poisson(np.exp(X @ [0.5, -0.3, 0] + offset))
    y = counts.clip(max=1 if loss == "logistic" else 99)
    assert_equals_statsmodels(X, y, loss, random.integers(1, 6, 300), offset)


@pytest.mark.parametrize(
    ("mean", "exposure"), [(0.05, 1), (3, 1), (1e4, 1), (1e9, 1), (3, 1e7), (1e3, 1e-6)]
)
def test_auto_survives_unscaled_columns_and_any_size_of_count(mean, exposure):
    random = np.random.default_rng(1)
    signals = random.normal(size=(400, 4))
    X = signals * [1e5, 1e-4, 15, 1] + [3e5, 0, 2000, 0]
    X[:, 3] = np.exp(2.5 * signals[:, 3])
    y = random.poisson(mean * np.exp(signals[:, :3] @ [0.8, -0.5, 0.3]))
    assert_equals_statsmodels(X, y, "poisson", offset=np.full(400, np.log(exposure)))


def test_a_step_that_overshoots_by_far_leaves_no_trace():
    """With too many columns for a Hessian, whose new basis would clear the shifts anyway."""
    random = np.random.default_rng(0)
    X = random.normal(size=(900, 260)) * (random.random((900, 260)) < 0.1)
    y = random.poisson(20 * np.exp(X[:, 0]))
    assert_equals_statsmodels(X, y, "poisson", step_scale=30, rounds=1500, atol=1e-3)


@pytest.mark.parametrize("options", [{"method": "lbfgs"}, {"method": "nesterov", "lr": 0.2}])
def test_other_methods_reach_the_same_fit(options):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 2))
    y = random.poisson(np.exp(X @ [0.5, -0.3]))
    assert_equals_statsmodels(X, y, "poisson", atol=1e-2, **options)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"canita-auto", "lbfgs"}))
def test_a_method_that_needs_a_smoothness_constant_asks_for_one(method):
    with pytest.raises(canita.InputError, match="Give --smoothness or --lr"):
        canita.fit(np.eye(2), [1, 2], clients=2, loss="poisson", method=method, l2=0.1)


def test_a_step_that_is_too_long_is_named():
    with pytest.raises(canita.RunError, match="Raise --smoothness"):
        canita.fit(np.eye(2), [1, 90], clients=2, loss="poisson", method="gd", smoothness=0.1)


def test_the_loss_keeps_its_digits_and_stays_finite():
    scores = np.array([np.log(1e12) + 1e-6, -1e6, -1e6, 1e6])
    values, slopes = BUILT_IN["poisson"].evaluate(scores, np.array([1e12, 0, 1, 5]), values=True)
    assert_allclose(values[:3], [0.5, 0, 1e6 - 1], rtol=1e-6)
    assert 1e20 < slopes[3] < values[3] < 1e30


@pytest.mark.parametrize(
    ("y", "offset", "message"),
    [
        ([1, -1], None, r"y\[1\]: the label is negative"),
        (["a", "b"], None, "needs numbers"),
        ([1, 1e30], None, "over the limit"),
        ([1, 2], [365, 730], "logarithm of the exposure"),
    ],
)
def test_what_is_refused(y, offset, message):
    with pytest.raises(canita.InputError, match=message):
        canita.fit(np.eye(2), y, clients=2, loss="poisson", offset=offset, auto=True)
