"""Text that Python can hold but UTF-8 cannot: a lone surrogate, as left by `surrogateescape`."""

import numpy as np
import pandas as pd

import canita


def probabilities(first, second):
    """The two texts stand wherever a data frame can hold text."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(index=range(60), columns=pd.Index([first, second], dtype=object))
    X[first] = pd.Series([first, second, "tea"] * 20, dtype=object)
    X[second] = random.normal(size=60)
    y = pd.Series(random.choice([first, second], 60), name=first + "?", dtype=object)
    options = {"offset": second, "positive": first, "clients": 2, "rounds": 3, "intercept": True}
    return canita.fit(X, y, transport="inprocess", **options).model.predict_proba(X)


def test_a_lone_surrogate_is_read_as_its_escape_sequence():
    odd = probabilities("caf\udce9", "caf\udce8")
    assert np.array_equal(odd, probabilities(r"caf\udce9", r"caf\udce8"))
