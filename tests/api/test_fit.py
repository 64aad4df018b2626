"""`canita.fit`."""

import asyncio
import inspect
import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import canita
from canita_server.options import Options
from tests.support.processes import metrics, summary
from tests.support.shards import pooled, small_shards

SHARDS = small_shards(sizes=(12, 12, 12))
X, Y = pooled(SHARDS)


def fit(X=X, y=Y, **options):
    return canita.fit(X, y, **{"clients": 3, "rounds": 10, **options})


@pytest.fixture(scope="module")
def expected():
    return fit()


def test_it_returns_the_model_and_the_history_and_leaves_no_trace(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    rows, labels = X.copy(), Y.copy()
    result = fit(rows, labels, rounds=30)
    assert_array_equal(result.history["round"], np.arange(31))
    assert result.history["loss"][-1] == result.summary["loss"] < 0.6
    assert result.model.evaluate(X, Y)["loss"] == pytest.approx(result.summary["loss"])
    assert result.history["payload_bytes_up"][-1] == result.summary["payload_bytes_up"] > 0
    assert (rows == X).all()
    assert (labels == Y).all()
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "form", [np.asfortranarray, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array]
)
def test_every_form_of_the_rows_gives_the_same_model(form, expected):
    assert_array_equal(fit(form(X)).model.coef, expected.model.coef)


def test_a_list_of_clients_may_mix_forms(expected):
    (X0, y0), (X1, y1), last = SHARDS
    result = canita.fit([(sparse.csc_array(X0), y0), [X1.tolist(), list(y1)], last], rounds=10)
    assert_array_equal(result.model.coef, expected.model.coef)


def test_clients_with_one_class_each_and_words_as_labels():
    parts = [(X[sign * Y > 0], word) for sign, word in [(1, "yes"), (-1, "no")]]
    model = canita.fit([(rows, [word] * len(rows)) for rows, word in parts], method="lbfgs").model
    reference = fit(method="lbfgs", rounds=1000).model
    assert list(model.predict(X)) == ["yes" if p > 0 else "no" for p in reference.predict(X)]


def test_every_training_option_is_a_keyword_that_reaches_the_run():
    options = {
        "method": "diana",
        "compressor": "randk:3",
        "loss": "squared",
        "l2": 0.5,
        "intercept": True,
        "clients": 4,
        "rounds": 3,
        "target_loss": -1.0,
        "tol": 1e-9,
        "partition": "iid",
        "participation": 0.9,
        "seed": 7,
        "omega": 5.0,
        "smoothness": 40.0,
        "step_scale": 0.5,
    }
    local = {"method": "fedavg", "downlink": "natural", "lr": 0.1, "batch_size": 4}
    cases = [options, local | {"local_steps": 2}, local | {"local_epochs": 2}]
    cases.append({"standard_errors": True, "test_every": 2})
    for given in cases:
        assert fit(holdout=0.2, **given).summary["options"].items() >= given.items()
    assert fit(method="marina", param={"p": 0.5}).summary["options"]["param"] == ["p=0.5"]
    elsewhere = {"param", "model"}  # The latter needs torch, so tests/networks has it.
    assert elsewhere.union(*cases) == {field.name for field in fields(Options)}


@pytest.mark.parametrize("transport", ["inprocess", "grpc"])
def test_inside_a_running_event_loop(transport, expected):
    async def cell():
        return canita.fit(SHARDS, rounds=10, transport=transport)

    assert_array_equal(asyncio.run(cell()).model.coef, expected.model.coef)


@pytest.mark.slow
def test_a_folder_is_written_and_resumed_with_the_whole_history(tmp_path, expected):
    fit(rounds=4, out=tmp_path / "run")
    result = fit(out=str(tmp_path / "run"), resume=True)
    assert_array_equal(result.history["loss"], expected.history["loss"])
    assert tuple(result.history) == metrics(tmp_path / "run").dtype.names
    assert summary(tmp_path / "run")["loss"] == result.summary["loss"]
    assert_array_equal(canita.load(tmp_path / "run").coef, expected.model.coef)
    assert (tmp_path / "run/report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X,), {}, "needs labels"),
        (([],), {}, "needs labels"),
        ((X, Y[1:]), {}, "36 rows"),
        ((X, Y), {"clients": 37}, "37"),
        ((X, np.ones(36)), {}, "same label"),
        ((0 * X, Y), {}, "all zero"),
        ((SHARDS,), {"clients": 2}, "3 .X, y. pairs"),
        (([SHARDS[0], (X[:, 1:], Y), SHARDS[1]],), {}, "client 1 has 7 feature columns"),
        (([SHARDS[0], (X * np.nan, Y)],), {}, "client 1.*NaN"),
        ((X, Y), {"method": "adam"}, "unknown method"),
        ((X, Y), {"compressor": "best"}, "Unknown compressor"),
        ((X, Y), {"transport": "http"}, "unknown transport"),
        ((X, Y), {"rounds": 1.5}, "whole number"),
        ((X, Y), {"resume": True}, "out"),
    ],
)
def test_bad_input_is_named(arguments, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(canita.InputError, match=message):
        canita.fit(*arguments, **options)


def test_divergence_is_a_run_error():
    with pytest.raises(canita.RunError, match="diverged"):
        fit(loss="squared", method="gd", step_scale=100, rounds=500)


def test_every_public_name_exists():
    assert all(getattr(canita, name) for name in canita.__all__)


def test_arrays_with_the_same_rows_get_one_warning(caplog):
    canita.fit(SHARDS, rounds=1)
    assert not caplog.messages
    rows, labels = SHARDS[0]
    canita.fit([SHARDS[0], SHARDS[1], (sparse.csr_array(rows[::-1]), labels[::-1])], rounds=1)
    (message,) = caplog.messages
    assert message.startswith("Clients 0 and 2 hold the same rows")


def test_indexes_that_disagree_are_warned_of_and_paired_by_position():
    frame, labels = pd.DataFrame(X).sort_values(0), pd.Series(Y)
    by_position = fit(frame.to_numpy(), Y).model
    with pytest.warns(UserWarning, match=r"y\.loc\[X\.index\]") as caught:
        model = fit(frame, labels).model
    assert_array_equal(model.coef, by_position.coef)
    with pytest.warns(UserWarning, match="client 1: the indexes") as of_client:
        canita.fit([SHARDS[0], (frame, labels)], rounds=1)
    with pytest.warns(UserWarning, match="indexes") as of_evaluate:
        model.evaluate(frame, labels)
    assert [w.filename for w in [*caught, *of_client, *of_evaluate]] == [__file__] * 3
    with warnings.catch_warnings(action="error"):
        fit(frame, labels.loc[frame.index])
        fit(frame, list(Y))


@pytest.mark.parametrize("labels", [range(8), [70, 10, 20, 30, 40, 50, 60, 0]])
def test_integer_column_labels_are_matched_by_label(labels, expected):
    frames = [(pd.DataFrame(rows, columns=labels), y) for rows, y in SHARDS]
    frames[1] = (frames[1][0].iloc[:, ::-1], frames[1][1])
    model = canita.fit(frames, rounds=10).model
    assert_array_equal(model.coef, expected.model.coef)
    chances = expected.model.predict_proba(SHARDS[1][0])
    assert_array_equal(model.predict_proba(frames[1][0]), chances)
    assert_array_equal(model.predict_proba(SHARDS[1][0]), chances)


def test_a_stored_model_keeps_its_column_labels_and_label_type(tmp_path, expected):
    frame = pd.DataFrame(X, columns=range(8, 0, -1))
    fit(frame, Y > 0, out=tmp_path / "run")
    predictions = canita.load(tmp_path / "run").predict(frame.sort_index(axis=1))
    assert_array_equal(predictions, expected.model.predict(X) > 0, strict=True)


def test_different_column_labels_are_refused():
    parts = [(pd.DataFrame(X, columns=range(start, start + 8)), Y) for start in (1, 2)]
    with pytest.raises(canita.InputError, match=r"client 1 has the columns '2'.*client 0 has '1'"):
        canita.fit(parts)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (Y > 0, "b"),
        ((Y > 0).tolist(), "b"),
        (pd.Series(Y > 0, dtype="boolean"), "b"),
        (np.where(Y > 0, 7, 3).astype(np.uint8), "i"),
        (pd.Series(Y, dtype="Int64"), "i"),
        (Y.astype(float), "f"),
    ],
)
def test_labels_come_back_as_they_went_in(labels, kind, expected):
    wanted = np.array(sorted(set(labels)))[(expected.model.predict(X) > 0).astype(int)]
    parts = [(X[start : start + 12], labels[start : start + 12]) for start in (0, 12, 24)]
    for model in fit(y=labels).model, canita.fit(parts, rounds=10).model:
        assert model.predict(X).dtype.kind == model.classes.dtype.kind == kind
        assert_array_equal(model.predict(X), wanted)


def test_a_fit_that_has_not_converged_warns_unless_it_was_told_when_to_stop():
    uneven = X * [1e6, 1, 1, 1, 1, 1, 1, 1]
    with pytest.warns(canita.ConvergenceWarning) as caught:
        result = canita.fit(uneven, Y, clients=1)
    assert [(str(w.message), w.filename) for w in caught] == [(result.summary["advice"], __file__)]
    assert result.converged is False
    assert inspect.signature(canita.fit).parameters["rounds"].default == 1000
    with warnings.catch_warnings(action="error"):
        assert not canita.fit(uneven, Y, clients=1, rounds=1000).converged
        assert not canita.fit(uneven, Y, clients=1, target_loss=0.7).converged
        assert canita.fit(X, Y, clients=1, method="lbfgs", l2=0.1).converged is True
