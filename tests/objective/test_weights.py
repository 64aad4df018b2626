"""A fit with weights is the fit on repeated rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import canita
from canita_common.linear_model import LOSSES
from canita_common.methods import METHODS
from tests.convergence.tables import Huber
from tests.support.patients import patients


def sites(loss):
    """Three of unequal rows and weights, of which some are 0. The last has none."""
    random, pairs, weights = np.random.default_rng(0), [], []
    for rows, most in ((12, 9), (40, 3), (25, None)):
        X = random.normal(size=(rows, 3)) + np.array([0, 0, 3])
        counts = random.poisson(np.exp(0.5 * X[:, 0]))
        pairs.append((X, counts.clip(max={"logistic": 1, "softmax": 2}.get(loss, 99))))
        weights.append(most and random.integers(0, most, rows))
    return pairs, weights


def repeated(pairs, weights):
    rows = [
        np.arange(len(y)).repeat(1 if w is None else w)
        for (_, y), w in zip(pairs, weights, strict=True)
    ]
    return [(X.take(own, axis=0), y.take(own)) for (X, y), own in zip(pairs, rows, strict=True)]


def assert_same_model(a, b, atol):
    assert_allclose(a.model.coef, b.model.coef, atol=atol)
    assert_allclose(a.model.intercept, b.model.intercept, atol=atol)
    assert a.summary["loss"] == pytest.approx(b.summary["loss"], abs=atol)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_the_steps_that_it_takes_on_repeated_rows(method, loss):
    pairs, weights = sites(loss)
    options = {"method": method, "loss": loss, "l2": 0.1, "intercept": True, "rounds": 6}
    options |= {"compressor": "identity", "workers": 1}
    if loss == "poisson" and METHODS[method].needs_smoothness:
        options["smoothness"] = 60
    weighted = canita.fit(pairs, weights=weights, **options)
    plain = canita.fit(repeated(pairs, weights), **options)
    assert_same_model(weighted, plain, atol=1e-5)
    assert weighted.summary["loss"] < weighted.history["loss"][0]
    assert weighted.summary["smoothness"] == pytest.approx(plain.summary["smoothness"])
    assert weighted.summary["total_weight"] == sum(p["rows"] for p in plain.summary["participants"])


def test_clients_that_sit_out_are_missed_by_their_weight():
    pairs, weights = sites("logistic")
    options = {"method": "fedavg", "participation": 0.5, "rounds": 8}
    weighted = canita.fit(pairs, weights=weights, **options)
    assert_same_model(weighted, canita.fit(repeated(pairs, weights), **options), atol=1e-6)


@pytest.mark.parametrize("method", ["qsgd", "fedavg"])
def test_minibatches_lead_to_the_weighted_optimum(method):
    """It is the weighted mean of the labels, 0.9, where the plain mean is 0.5."""
    y = np.resize([0.0, 1.0], 40)
    options = {"method": method, "loss": "squared", "compressor": "identity", "lr": 0.03}
    run = canita.fit(
        np.ones((40, 1)), y, weights=1 + 8 * y, clients=2, batch_size=8, rounds=200, **options
    )
    assert run.model.coef[0] == pytest.approx(0.9, abs=0.04)


def test_gaps_get_the_weighted_pooled_means():
    random, pairs, weights = np.random.default_rng(0), [], []
    for seed, most in enumerate([3, 9]):
        rows = patients(seed, 60)
        rows.loc[::7, "age"], rows.loc[::9, "region"] = np.nan, None
        pairs.append((rows.drop(columns="ill"), rows["ill"]))
        weights.append(random.integers(0, most, 60))
    weighted = canita.fit(pairs, weights=weights, auto=True, missing="mean")
    plain = canita.fit(repeated(pairs, weights), auto=True, missing="mean")
    assert weighted.converged
    assert_same_model(weighted, plain, atol=1e-5)


def test_a_level_or_class_of_weight_zero_is_absent():
    rows = pd.DataFrame({"kind": [*"aabbabcc"], "w": [1, 2, 1, 3, 1, 2, 0, 0]})
    model = canita.fit(rows, [0, 1, 0, 1, 0, 1, 2, 2], weights="w", clients=2, auto=True).model
    assert (model.feature_names, model.classes.tolist()) == (("kind[b]",), [0, 1])


@pytest.mark.parametrize("loss", LOSSES)
def test_evaluate_measures_as_on_repeated_rows(loss):
    pairs, weights = sites(loss)
    model = canita.fit(pairs, loss=loss, auto=True).model
    found = model.evaluate(*pairs[0], weights=weights[0])
    expected = model.evaluate(*repeated(pairs, weights)[0])
    assert found.pop("rows") == np.count_nonzero(weights[0])
    assert found.pop("weight") == expected.pop("rows")
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -2, 1, 1]}, r"weights\[1\]: the weight -2 is negative"),
        ({"weights": [1, 1, 1e200, 1]}, r"weights\[2\].*Rescale"),
        ({"weights": [1, 1, 1, np.nan]}, r"weights\[3\] is NaN"),
        ({"weights": [0] * 4}, "all usable rows are zero"),
        ({"weights": [1] * 3}, "must hold 4 numbers"),
        ({"offset": [*"abcd"]}, "offset must hold numbers"),
        ({"weights": [1] * 4, "loss": Huber()}, "need a built-in loss"),
        ({"offset": [1] * 4, "loss": Huber()}, "need a built-in loss"),
        ({"offset": [1] * 4, "loss": "softmax"}, "would change nothing"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(canita.InputError, match=message):
        canita.fit(np.eye(4), [0, 1, 0, 1], clients=2, **options)
