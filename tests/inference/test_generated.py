"""Generated tables with odd units, repeated columns, separation, weights and offsets."""

import numpy as np
import pytest

import canita
from tests.inference.reference import FAMILIES, assert_same_table, pooled_fit


def generated(seed):
    rng = np.random.default_rng(seed)
    loss, rows = list(FAMILIES)[seed % 3], int(rng.choice([40, 120, 400]))
    levels = rng.choice(4, rows, p=[0.08, 0.42, 0.42, 0.08])
    X = np.column_stack([rng.standard_normal((rows, 3)), np.eye(4)[levels][:, 1:]])
    offset = rng.uniform(-1, 1, rows) if rng.random() < 0.4 else None
    weights = rng.integers(1, 5, rows) * rng.choice([0.5, 1, 100]) if rng.random() < 0.4 else None
    scores = X @ rng.normal(0, 0.6, 6) + (0 if offset is None else offset)
    y = {
        "logistic": rng.random(rows) < 1 / (1 + np.exp(-scores)),
        "squared": (scores + rng.standard_normal(rows)) * 10.0 ** rng.integers(-3, 6),
        "poisson": rng.poisson(np.exp(scores)),
    }[loss].astype(float)
    if loss != "squared" and rng.random() < 0.5:  # In the reference level, or in another.
        y[levels == rng.choice([0, 3])] = 0
    if loss == "logistic" and rng.random() < 0.2:  # Along a count, with both classes at 0.
        X[:, 2] = np.rint(X[:, 2])
        y = np.where(X[:, 2] == 0, y, X[:, 2] > 0)
    X[:, :2] = (X[:, :2] + rng.choice([0, 5, 1e4], 2)) * 10.0 ** rng.integers(-5, 7, 2)
    repeats = [3 * X[:, 0], 1 - X[:, 3], X[:, 2] + X[:, 4], np.zeros(rows), np.full(rows, 7.0)]
    X = np.column_stack([X, *(column for column in repeats if rng.random() < 0.15)])
    return (
        X[:, rng.permutation(X.shape[1])],
        y,
        {"loss": loss, "weights": weights, "offset": offset},
    )


def check(seed):
    X, y, given = generated(seed)
    result = canita.fit(X, y, auto=True, clients=1 + seed % 4, rounds=5000, seed=seed, **given)
    assert_same_table(result.summary["table"], pooled_fit(X, y, **given))
    return " ".join(result.coefficients["note"])


def test_the_table_is_that_of_the_pooled_rows():
    notes = [check(seed) for seed in range(24)]
    assert "" in map(str.strip, notes)
    assert any("aliased" in each and "separation" in each for each in notes)


@pytest.mark.slow
def test_many_more():
    for seed in range(24, 100):
        check(seed)
