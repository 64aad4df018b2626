"""canita-auto reaches the optimum of the same objective on awkward problems, in few bytes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import canita
from examples.my_compressor import OneBit
from examples.my_objective import Huber
from tests.methods.runs import read

RNG, ROWS = np.random.default_rng(3), 1000
PLAIN = RNG.standard_normal((ROWS, 6)) @ (np.eye(6) + np.eye(6, k=1))
SCORES = PLAIN @ RNG.standard_normal(6)
LABELS = {
    "logistic": np.sign(SCORES + RNG.logistic(size=ROWS)),
    "squared": SCORES + 50 + RNG.standard_normal(ROWS),
}
UNITS = np.geomspace(1e-3, 1e3, 6)
TABLES = {
    "scales": PLAIN * UNITS,
    "constant": np.c_[PLAIN * UNITS, np.full((ROWS, 3), [0, 7.1, 1e5 / 3])],
    "far from zero": (PLAIN + np.geomspace(1e6, 1, 6)) * UNITS,
    "timestamp": np.c_[PLAIN[:, 1:], 1.7e9 + 100 * PLAIN[:, 0]],
    "repeated": np.c_[PLAIN, 1e3 * PLAIN[:, :2] + 5e4],
    "powers": np.vander(1 + np.abs(PLAIN[:, 0]), 7),
    "heavy tails": np.exp(2 * PLAIN),
}


def fit(X, y, **options):
    result = canita.fit(X, y, **{"method": "canita-auto", "clients": 4, "workers": 1, **options})
    losses = result.history["loss"]
    assert np.isfinite(losses).all()
    assert (np.diff(losses) <= 0).all()
    return result


def row_losses(scores, y, loss):
    return np.logaddexp(0, -y * scores) if loss == "logistic" else (scores - y) ** 2 / 2


def least_loss(X, y, loss, l2=0.0, intercept=False):
    """By Newton's method in orthonormal coordinates, with the penalty as extra rows."""
    A = np.c_[X - X.mean(axis=0), np.ones(len(X))] if intercept else X
    stacked = np.r_[A, np.sqrt(l2 * len(X)) * np.eye(X.shape[1], A.shape[1])]
    sizes = np.linalg.norm(np.r_[stacked, np.c_[X, np.zeros((len(X), intercept + 0))]], axis=0)
    U, values, _ = np.linalg.svd(stacked / (sizes + (sizes == 0)), full_matrices=False)
    Q, P = np.split(U[:, values > 1e-11], [len(X)])

    def f(x):
        return (row_losses(Q @ x, y, loss).sum() + np.square(P @ x).sum() / 2) / len(X)

    x = np.zeros(Q.shape[1])
    for _ in range(30):
        p = expit(-y * (Q @ x))
        slopes, bends = (-y * p, p * (1 - p)) if loss == "logistic" else (Q @ x - y, 1)
        step = np.linalg.solve((Q.T * bends) @ Q + P.T @ P, Q.T @ slopes + P.T @ P @ x)
        x = min((x - step / 2**k for k in range(4)), key=f)
    return f(x)


def assert_solves(X, y, loss, l2=0.0, intercept=False, *, within, **options):
    least = least_loss(X, y, loss, l2, intercept)
    terms = {"loss": loss, "l2": l2, "intercept": intercept}
    result = fit(X, y, rounds=within, target_loss=least * (1 + 1e-6), **terms, **options)
    model = result.model
    own = row_losses(X @ model.coef + model.intercept, y, loss).mean()
    assert own + l2 / 2 * model.coef @ model.coef == pytest.approx(least, rel=1.1e-6, abs=0)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    ("loss", "l2"),
    [("logistic", 0), ("squared", 1e-3), pytest.param("logistic", 1e-3, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("table", TABLES)
def test_raw_tables(table, loss, l2, intercept):
    assert_solves(TABLES[table], LABELS[loss], loss, l2, intercept, within=80)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_labels_and_features_in_any_units(unit):
    assert_solves(PLAIN, unit * LABELS["squared"], "squared", within=30)
    assert_solves(unit * PLAIN, LABELS["logistic"], "logistic", within=30)


@pytest.mark.parametrize(
    ("options", "within"),
    [
        ({"compressor": "identity"}, 30),
        ({"compressor": "natural"}, 60),
        ({"compressor": "quant:1"}, 150),
        ({"compressor": "randk:1"}, 500),
        ({"compressor": "randk:2", "clients": 1}, 300),
        ({"compressor": OneBit()}, 400),
        ({"clients": 1}, 50),
        ({"partition": "iid"}, 50),
        ({"partition": "label", "clients": 20}, 50),
        ({"partition": "dirichlet:0.1", "clients": 20}, 50),
        ({"participation": 0.2}, 500),
        ({"participation": 0.5, "compressor": "randk:2", "partition": "label"}, 700),
        pytest.param({"clients": ROWS}, 50, marks=pytest.mark.slow),
        pytest.param({"clients": ROWS, "participation": 0.1}, 500, marks=pytest.mark.slow),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_any_compressor_and_federation(options, within):
    X, y = TABLES["far from zero"], LABELS["logistic"]
    assert_solves(X, y, "logistic", 1e-4, intercept=True, within=within, **options)


def test_a_real_table_with_correlated_columns():
    X, y = load_breast_cancer(return_X_y=True)
    assert_solves(X, 2.0 * y - 1, "logistic", 1e-3, intercept=True, within=100)


def test_softmax_on_a_raw_table_agrees_with_scikit_learn():
    X, y = load_wine(return_X_y=True)
    theirs = LogisticRegression(C=1e3 / len(y), solver="newton-cholesky", tol=1e-12).fit(X, y)
    least = log_loss(y, theirs.predict_proba(X)) + 1e-3 / 2 * np.square(theirs.coef_).sum()
    result = fit(X, y, loss="softmax", l2=1e-3, intercept=True, rounds=120)
    assert result.summary["loss"] == pytest.approx(least, rel=1e-5)
    assert_allclose(result.model.predict_proba(X), theirs.predict_proba(X), atol=2e-3)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_an_objective_of_ones_own_even_from_far_down_a_straight_slope(offset):
    y, terms = LABELS["squared"], {"loss": Huber(), "intercept": True}
    least = fit(PLAIN, y, method="lbfgs", **terms).summary["loss"]
    result = fit(TABLES["far from zero"], y + offset, rounds=150, target_loss=least + 1e-6, **terms)
    assert result.summary["loss"] == pytest.approx(least, abs=1e-6)


def test_separable_data_ends_by_itself_with_a_finite_model():
    y = np.sign(SCORES)
    result = fit(PLAIN, y)
    assert "no step lowers" in result.summary["reason"]
    assert result.summary["loss"] < 1e-12
    assert (np.sign(PLAIN @ result.model.coef) == y).all()


def test_redundant_columns_do_not_get_huge_coefficients_that_cancel():
    one_hot = np.eye(4)[np.arange(ROWS) % 4]
    X = np.c_[TABLES["heavy tails"], one_hot, np.full(ROWS, 3.0)]
    result = fit(X, LABELS["logistic"], intercept=True)
    assert result.summary["rounds"] > 30, "too short to have decorrelated its columns"
    assert np.abs(result.model.coef).max() < 5


def test_steps_far_too_long_are_rejected():
    assert_solves(PLAIN, LABELS["logistic"], "logistic", within=400, step_scale=1e4)


LEAST = {"a9a": 0.3226207, "mushrooms": 0.0, "w8a": 0.1108110}


@pytest.mark.parametrize("name", ["a9a", "mushrooms", pytest.param("w8a", marks=pytest.mark.slow)])
def test_it_sends_far_less_than_lbfgs(data_file, name):
    def cost(method):
        target = LEAST[name] + 1e-3
        options = {"method": method, "clients": 20, "workers": 20, "target_loss": target}
        summary = fit(*read(data_file(name)), **options).summary
        assert summary["loss"] <= target
        return summary["message_bytes_up"] + summary["message_bytes_down"]

    assert cost("lbfgs") > 7 * cost("canita-auto")


@pytest.mark.slow
@pytest.mark.parametrize("partition", ["contiguous", "label"])
def test_w8a_with_randk(data_file, partition):
    target = LEAST["w8a"] + 1e-3
    options = {"clients": 20, "compressor": "randk", "partition": partition, "target_loss": target}
    assert fit(*read(data_file("w8a")), **options).summary["loss"] <= target


@pytest.mark.slow
def test_each_variant_of_the_ablation_runs_and_differs_from_the_whole_method(monkeypatch):
    from benchmarks import auto

    monkeypatch.setattr(auto, "CLIENTS", 2)
    monkeypatch.setattr(auto, "SEEDS", range(1))
    monkeypatch.setattr(auto, "PATIENCE", 60)
    whole, *variants = (figure.value for figure in auto.ablate({"table": auto.table(10, 1e-3)}))
    assert whole < 10
    assert whole not in variants
