"""The advice names the cause, and what it suggests cures it."""

import json
import re

import numpy as np
import pytest

from canita import fit as train
from tests.convergence.exchange import Sites
from tests.convergence.tables import patients


def fit(X, y, clients=4, rounds=200, **options):
    return train(X, y, clients=clients, rounds=rounds, workers=1, **options).summary


def suggested_method(summary):
    return re.search(r"--method ([\w-]+)", summary["advice"])[1]


def test_the_demo_has_converged_and_its_check_is_small(canita):
    canita("run", "--out", "demo", "--no-report", "--workers", 1)
    summary = json.loads((canita.folder / "demo" / "summary.json").read_text())
    assert (summary["converged"], summary["advice"]) == (True, None)
    assert summary["check_bytes_up"] < 0.01 * summary["message_bytes_up"]


@pytest.mark.parametrize(
    ("low", "high", "method", "finding"),
    [
        (2e4, 6e4, "canita", "is on a scale of 1e[45]"),
        (6e8, 2e9, "canita", "is on a scale of 1e9"),
        (1.76e9, 1.79e9, "lbfgs", "lies near 1e9, but varies only by about 1e7"),
    ],
    ids=["money", "id", "timestamp"],
)
def test_a_column_out_of_scale(low, high, method, finding):
    X, y = patients()
    X.insert(1, "odd", np.random.default_rng(1).integers(low, high, len(y)))
    stuck = fit(X, y, method=method, intercept=True)
    assert not stuck["converged"]
    assert re.search(f"Column 'odd' {finding}", stuck["advice"])
    cured = fit(X, y, method=suggested_method(stuck), intercept=True)
    assert (cured["converged"], cured["advice"]) == (True, None)
    assert cured["loss"] < stuck["loss"] - 0.01


def test_a_column_on_a_tiny_scale():
    X, y = patients()
    X = (X - X.mean()) / X.std() * [1e-8, 1, 1]
    assert "Column 'age' is on a scale of 1e-8" in fit(X, y)["advice"]


def test_nearly_collinear_columns():
    X, y = patients()
    X = (X - X.mean()) / X.std()
    X["age"] = X["bmi"] + 1e-6 * X["age"]
    stuck = fit(X, y, method="nesterov", intercept=True)
    assert "Column 'age' and column 'bmi' are nearly collinear" in stuck["advice"]
    assert fit(X, y, method=suggested_method(stuck), intercept=True)["loss"] < stuck["loss"] - 0.01
    assert fit(X.drop(columns="age"), y, method="nesterov", intercept=True)["converged"]


def test_separated_classes():
    X = np.random.default_rng(0).normal(size=(40, 1))
    stuck = fit(X, X[:, 0] > 0, rounds=100)
    penalty = float(re.search(r"separates the classes.*--l2 (\S+)\.", stuck["advice"])[1])
    assert fit(X, X[:, 0] > 0, l2=penalty, rounds=1000)["converged"]
    solved = fit(X, X[:, 0] > 0, method="lbfgs")  # Its loss is at the infimum, 0.
    assert solved["converged"]
    assert "separates the classes" in solved["advice"]


def test_a_short_run():
    X, y = patients()
    X = (X - X.mean()) / X.std()
    assert "still falling, go on with --resume" in fit(X, y, rounds=2)["advice"]
    assert "without --target-loss" in fit(X, y, target_loss=0.68)["advice"]
    assert fit(X, y)["converged"]


def test_tiny_labels():
    X = np.random.default_rng(0).normal(size=(80, 3))
    y = X @ [0.6, 0.5, -0.5] * 1e-45
    options = {"loss": "squared", "method": "canita-auto"}
    stuck = fit(X, y, **options)
    assert stuck["loss"] > 0.1 * np.mean(y**2)
    factor = float(re.search(r"order of 1e-45.*Multiply them by (\w+)", stuck["advice"])[1])
    cured = fit(X, factor * y, **options)
    assert cured["advice"] is None
    assert cured["loss"] < 1e-9


def test_tiny_labels_that_are_fitted_get_no_advice():
    X, x = np.random.default_rng(0).normal(size=(80, 3)), np.array([1e-45, 2e-45, 0])
    verdict = Sites(X, X @ x, [40, 40], loss="squared").exchange(1.000001 * x).verdict
    assert (verdict.converged, verdict.advice) == (True, None)


def test_numbers_that_overflow():
    X, y = patients()
    verdict = Sites(X, y, [100, 100], loss="squared").exchange(np.full(3, 1e307)).verdict
    assert not verdict.converged
    assert "overflowed" in verdict.advice
