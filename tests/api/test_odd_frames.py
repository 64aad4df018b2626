"""Data frames with unusual names, text and labels."""

from decimal import Decimal

import numpy as np
import pandas as pd

import canita

QUICK = {"clients": 2, "rounds": 3, "intercept": True, "transport": "inprocess"}


def probabilities(first, second):
    """The two texts stand wherever a data frame can hold text."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(index=range(60), columns=pd.Index([first, second], dtype=object))
    X[first] = pd.Series([first, second, "tea"] * 20, dtype=object)
    X[second] = random.normal(size=60)
    y = pd.Series(random.choice([first, second], 60), name=first + "?", dtype=object)
    return canita.fit(X, y, offset=second, positive=first, **QUICK).model.predict_proba(X)


def test_a_lone_surrogate_is_read_as_its_escape_sequence():
    """`surrogateescape` leaves one for each byte that is not UTF-8."""
    odd = probabilities("caf\udce9", "caf\udce8")
    assert np.array_equal(odd, probabilities(r"caf\udce9", r"caf\udce8"))


def test_a_model_finds_its_column_that_has_an_empty_name():
    X = pd.DataFrame({"": np.arange(60) / 60, "kind": ["a", "b", "c"] * 20})
    y = [0, 1] * 30
    model = canita.fit(X, y, **QUICK).model
    named = X.rename(columns={"": "share"})
    expected = canita.fit(named, y, **QUICK).model.predict_proba(named)
    assert np.array_equal(model.predict_proba(X[["kind", ""]]), expected)


def test_labels_may_be_decimals_as_a_database_returns_them():
    X, y = pd.DataFrame({"x": np.arange(60) / 60}), np.arange(60) / 4
    plain, decimal = (
        canita.fit(X, labels, loss="squared", **QUICK).model.coef
        for labels in (y, pd.Series(map(Decimal, y)))
    )
    assert np.array_equal(plain, decimal)
