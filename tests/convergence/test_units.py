"""A column that two sites give in different units is named, and ordinary sites are left alone."""

import numpy as np
import pytest
from sklearn.datasets import load_svmlight_file

from tests.convergence.exchange import Sites
from tests.convergence.tables import patients


def warnings(X, y, sizes, names=()):
    return Sites(X, y, sizes).exchange(np.zeros(X.shape[1]), names=names).verdict.warnings


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize(
    ("factor", "words"), [(1000, "1000 times larger"), (0.01, "100 times smaller")]
)
def test_the_odd_site_is_named(factor, words, centred):
    X, y = patients(180)
    X["bmi"] -= 26 * centred
    X.loc[60:119, "bmi"] *= factor
    (warning,) = warnings(X, y, [60] * 3, ["north", "east", "west"])
    assert warning.startswith(f"column 'bmi' is about {words} at east than at ")


def test_of_two_sites_both_are_named():
    X, y = patients(120)
    X.loc[60:, "bmi"] *= 1000
    (warning,) = warnings(X.to_numpy(), y, [60, 60])
    assert "column 1 is about 1000 times larger at client 1 than at client 0" in warning


@pytest.mark.parametrize("seed", range(3))
def test_no_alarm_for_outliers_long_tails_rare_dummies_and_tiny_sites(seed):
    random = np.random.default_rng(seed)
    X, y = patients(600, seed)
    X["income"], X["change"] = np.exp(random.normal(10, 2.5, 600)), random.normal(size=600)
    X["rare"], X["ward"] = 1.0 * (random.random(600) < 0.01), 1.0 * (np.arange(600) < 30)
    X["claim"] = X["income"] * (random.random(600) < 0.05)
    X.loc[300, "bmi"] = 1e9
    order = np.argsort(y, kind="stable")
    assert not warnings(X.iloc[order], y[order], [1, 2, 7, *[20] * 12, 350])


def test_no_alarm_for_a9a_divided_by_label(data_file):
    X, y = load_svmlight_file(data_file("a9a"))
    order = np.argsort(y, kind="stable")
    assert not warnings(X[order], y[order], [61, 500, *[4000] * 8])
