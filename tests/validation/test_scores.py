"""Test rows in `fit`: the metrics are those of `evaluate`, and training does not notice them."""

import numpy as np
import pytest

import canita
from canita_client.data import from_arrays
from canita_client.data.held_out import with_test_rows
from canita_server.results import COUNTERS
from tests.support.patients import patients
from tests.support.shards import pooled, small_shards

RUN = {"method": "lbfgs", "intercept": True, "l2": 0.01, "rounds": 8}


def halves(loss="logistic"):
    shards = small_shards("squared" if loss == "poisson" else loss, sizes=(40, 60, 30))
    shards = [(X, np.abs(y).round() if loss == "poisson" else y) for X, y in shards]
    return [(X[::2], y[::2]) for X, y in shards], [(X[1::2], y[1::2]) for X, y in shards]


@pytest.mark.parametrize("loss", ["logistic", "squared", "softmax", "poisson"])
def test_the_metrics_are_those_of_evaluate_pooled_and_at_each_site(loss):
    train, test = halves(loss)
    result = canita.fit(train, test=test, loss=loss, **RUN)
    assert result.summary["test"] == pytest.approx(result.model.evaluate(*pooled(test)))
    for rank, (site, own) in enumerate(zip(result.summary["test_sites"], test, strict=True)):
        expected = {"rank": rank, "name": f"client {rank}", **result.model.evaluate(*own)}
        assert site == pytest.approx(expected)


def test_weights_and_offsets_count_in_test_rows_too():
    rng = np.random.default_rng(0)
    train, test = (
        patients(seed).assign(n=rng.integers(1, 4, 80), o=rng.normal(size=80)) for seed in (0, 1)
    )
    y, truth = train.pop("ill"), test.pop("ill")
    result = canita.fit(train, y, test=(test, truth), weights="n", offset="o", clients=3, **RUN)
    expected = result.model.evaluate(test, truth, weights="n")
    assert result.summary["test"] == pytest.approx(expected)
    assert expected["weight"] > expected["rows"]


@pytest.mark.parametrize(("seed", "is_trained_on"), [(0, True), (1, True), (2, False)])
def test_test_rows_that_any_site_trains_on_get_a_warning(caplog, seed, is_trained_on):
    tables = [patients(each) for each in (0, 1, seed)]
    for table in tables:
        table.loc[3, "age"] = np.nan
    *train, test = [(table.drop(columns="ill"), table["ill"]) for table in tables]
    canita.fit(train, test=test, missing="mean", **RUN)
    assert ("is also trained on" in caplog.text) == is_trained_on


def test_a_users_loss_is_scored_by_its_own_code():
    from examples.my_objective import Huber

    train, test = halves("squared")
    result = canita.fit(train, test=test, loss=Huber(), **RUN | {"intercept": False})
    X, y = pooled(test)
    expected = {"rows": len(y), "loss": Huber().value(result.model.coef, X, y)}
    assert result.summary["test"] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["canita", "canita-auto", "ef21"])
def test_scoring_changes_neither_the_model_nor_the_bytes_of_training(method):
    train, test = halves()
    run = {"method": method, "rounds": 10, "workers": 2}
    plain = canita.fit(train, **run)
    scored = canita.fit(train, test=test, test_every=3, standard_errors=True, **run)
    assert scored.model.coef.tobytes() == plain.model.coef.tobytes()
    for column in ("round", "loss", *COUNTERS):
        assert scored.history[column].tolist() == plain.history[column].tolist()
    for key in ("per_client", "check_bytes_up", "check_bytes_down"):
        assert scored.summary[key] == plain.summary[key]
    assert (plain.summary["test_bytes_up"], "test" in plain.summary) == (0, False)

    losses = scored.history["test_loss"]
    assert np.flatnonzero(np.isfinite(losses)).tolist() == [0, 3, 6, 9, 10]
    at_six = canita.fit(train, **run | {"rounds": 6}).model.evaluate(*pooled(test))
    assert (losses[6], scored.history["test_accuracy"][6]) == pytest.approx(
        (at_six["loss"], at_six["accuracy"])
    )
    assert losses[-1] == scored.summary["test"]["loss"]


def test_a_site_with_one_class_has_no_auc_of_its_own():
    train, test = halves()
    test[1] = tuple(each[test[1][1] > 0] for each in test[1])
    result = canita.fit(train, test=test, **RUN)
    assert [site["auc"] is None for site in result.summary["test_sites"]] == [False, True, False]
    assert result.summary["test"] == pytest.approx(result.model.evaluate(*pooled(test)))


def test_fewer_test_rows_than_clients_and_a_row_that_overflows():
    (X, y), _ = map(pooled, halves("squared"))
    result = canita.fit(X, y, test=(X[:3], y[:3]), clients=5, loss="squared", **RUN)
    assert result.summary["test"] == pytest.approx(result.model.evaluate(X[:3], y[:3]))
    wild = canita.fit(X, y, test=(1e200 * X, y), clients=5, loss="squared", test_every=2, **RUN)
    assert wild.summary["test"] == {"rows": len(y), "loss": None, "rmse": None}
    assert wild.model.coef.tolist() == result.model.coef.tolist()


def test_held_out_rows_are_never_trained_on():
    X, y = pooled(small_shards())
    (split,) = with_test_rows([from_arrays(X, y, "all")], [], 0.25, None)
    train, test = ((part.features.toarray(), part.labels) for part in (split, *split.tests))
    assert len(test[1]) == round(0.25 * len(y))
    assert sorted([*train[0][:, 0], *test[0][:, 0]]) == sorted(X[:, 0])
    held, apart = canita.fit(X, y, holdout=0.25, **RUN), canita.fit(*train, **RUN)
    assert held.model.coef.tolist() == apart.model.coef.tolist()
    assert held.summary["test"] == pytest.approx(apart.model.evaluate(*test))


def test_a_level_that_is_only_held_out_is_no_term_but_every_class_is_trained_on(caplog):
    first = np.random.RandomState(0).permutation(80)[:2]  # The first rows to be held out.
    rows, y = patients(0).drop(columns="ill"), np.arange(80) % 2
    rows.loc[first[0], "region"], y[first[1]] = "aaa", 2
    model = canita.fit(rows, y, holdout=0.2, loss="softmax", clients=2, **RUN).model
    assert (
        model.feature_names
        == canita.fit(patients(0).drop(columns="ill"), y > 0, **RUN).model.feature_names
    )
    assert model.classes.tolist() == [0, 1, 2]
    assert "never seen in training, in 1 row: 'aaa'" in caplog.text


X, Y = pooled(small_shards())


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"holdout": 1}, "above 0 and below 1"),
        ({"holdout": float("nan")}, "above 0 and below 1"),
        ({"holdout": 0.2, "test": (X, Y)}, "Give one"),
        ({"test": [(X, Y), (X, Y)]}, "given 2 times"),
        ({"test": X}, r"must be \(X, y\)"),
        ({"test": (X[:, 1:], Y)}, "7 feature columns, but the model has 8"),
        ({"test": (X, Y + 5)}, "among the test rows.*not one of the model's classes"),
        ({"test": (X, Y), "offset": Y}, "trained with an offset"),
        ({"test_every": 2}, "nothing to score"),
        ({"test_every": 0, "holdout": 0.2}, "--test-every must be"),
    ],
)
def test_bad_test_rows_are_refused_before_training(given, complaint):
    with pytest.raises(canita.InputError, match=complaint):
        canita.fit(X, Y, **RUN, **given)
