"""`canita.compare`."""

import inspect
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import canita
from canita.api.lists import chosen_seeds, listed
from examples.my_objective import Huber
from tests.docs.options_page import commands
from tests.support.shards import pooled, small_shards

SHARDS = small_shards(sizes=(12, 12, 12))
X, Y = pooled(SHARDS)
PROBLEM = {"l2": 0.1, "rounds": 12}
RUN = ["method", "compressor", "param", "step_scale", "seed"]


class Descent(canita.Method):
    """Any object keeps the runs in this process, which is also the quickest for a test."""

    compression = "any"
    pace = canita.Parameter(1.0, above=0)

    def setup(self, run):
        self.step = self.pace * run.step_scale / run.smoothness
        run.shared.x = np.zeros(run.dimension)

    def client(self, client):
        client.send(client.gradient(client.shared.x))

    def server(self, server):
        server.broadcast(x=server.shared.x - self.step * server.mean())


class Broken(Descent):
    def server(self, server):
        raise KeyError("mine")


def compare(**options):
    return canita.compare(X, Y, **{"clients": 3, "seeds": 1, **PROBLEM, **options})


def losses(result):
    return {key: run["loss"].to_numpy() for key, run in pd.DataFrame(result.histories).groupby(RUN)}


def keywords(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_it_takes_the_keywords_of_fit_with_their_defaults():
    of_fit, own = keywords(canita.fit), keywords(canita.compare)
    assert of_fit.keys() - own.keys() == {"auto", "callback", "resume", "standard_errors"}
    other_default = {name for name in own.keys() & of_fit.keys() if own[name] != of_fit[name]}
    assert other_default == {"method", "seed", "step_scale", "transport"}


def test_it_takes_the_options_of_the_command():
    flags = {flag[2:].replace("-", "_") for p in commands()["compare"].params for flag in p.opts}
    of_files = {"data", "label", "sheet", "header", "decimal", "encoding"}
    own = keywords(canita.compare).keys() - {"X", "y", "step_scales"}
    assert own == flags - of_files - {"resume", "no_report"}


def test_each_run_is_the_one_that_fit_makes_and_no_trace_is_left(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shared = {"loss": Huber(), "intercept": True, "l2": np.float32(0.5), "rounds": np.int64(6)}
    result = canita.compare(
        SHARDS, methods="canita, diana", compressor="randk:2", seeds=np.array([4, 7]), **shared
    )
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")
    runs = losses(result)
    assert [key[::4] for key in runs] == [(m, seed) for m in ("canita", "diana") for seed in (4, 7)]
    for (method, compressor, _, _, seed), loss in runs.items():
        alone = canita.fit(SHARDS, method=method, compressor=compressor, seed=seed, **shared)
        assert_array_equal(loss, alone.history["loss"])
    assert list(pd.DataFrame(result.table)["method"]) == ["canita", "diana"]
    assert len(pd.DataFrame(result.runs).merge(pd.DataFrame(result.histories), on=RUN)) == 4 * 7
    assert "Cost of reaching f*" in str(result)


def test_two_instances_of_a_class_keep_their_own_parameters():
    result = compare(
        methods=[Descent(pace=0.25), Descent(pace=0.5), Descent], compressor="identity"
    )
    name = f"{__name__}:Descent"
    shown = [(row["method"], row["param"]) for row in result.table]
    assert shown == [(name, "pace=0.25"), (f"{name}_2", "pace=0.5"), (f"{name}_3", "")]
    listing = compare(method=Descent, param={"pace": [0.25, 0.5, 1]}, compressor="identity")
    assert_array_equal(result.histories["loss"], listing.histories["loss"])
    assert len({row["final_loss"] for row in result.table}) == 3


def test_step_scales_are_listed_or_tuned():
    options = {"method": Descent(pace=0.125), "compressor": "identity", "target_gap": 0.01}
    tuned = compare(tune=True, **options)
    tried = sorted({row["step_scale"] for row in tuned.runs})
    (best,) = compare(step_scale=np.array(tried), **options).table
    assert tried[-1] > tuned.table[0]["step_scale"] == best["step_scale"] > 1
    assert tuned.table[0]["rounds"] == best["rounds"]


def test_a_data_frame_with_test_rows_and_an_accuracy_as_the_target():
    frame = pd.DataFrame(X).add_prefix("x").assign(id=range(36), kind=["a", "b"] * 18)
    options = {"ignore": "id", "test": (frame[:20], Y[:20]), "method": Descent, "clients": 3}
    scores = canita.fit(frame, Y, test_every=1, **PROBLEM, **options).history["test_accuracy"]
    result = canita.compare(frame, Y, target_accuracy=scores.max(), seed=0, **PROBLEM, **options)
    assert_array_equal(result.histories["test_accuracy"], scores)
    assert result.table[0]["rounds"] == scores.argmax() > 0


def test_a_run_that_fails_does_not_cost_the_others():
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed.*KeyError") as caught:
        result = compare(methods=[Broken, "gd"])
    assert caught[0].filename == __file__
    assert [row["status"] for row in result.table] == ["failed", "finished"]
    assert set(result.histories["method"]) == {"gd"}
    with pytest.raises(canita.RunError, match=r"1 of 1 runs failed.*KeyError"):
        compare(methods=Broken)


@pytest.mark.parametrize(
    ("seeds", "seed", "expected"),
    [
        (None, None, [0, 1, 2]),
        (np.int64(2), None, [0, 1]),
        (0, None, [0]),
        ([4], None, [4]),
        (None, 4, [4]),
        (None, range(4, 6), [4, 5]),
    ],
)
def test_seeds_is_a_count_or_a_list_and_seed_is_exact(seeds, seed, expected):
    assert chosen_seeds(seeds, seed) == expected


def test_both_spellings_add_up_without_repeats():
    assert listed(methods=["gd, diana", Descent], method=(Descent, "gd")) == [
        "gd",
        "diana",
        Descent,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "methods is empty"),
        ({"methods": {"mine": Descent}}, "methods is a dictionary"),
        ({"methods": "nope"}, "unknown method 'nope'"),
        ({"methods": [3]}, "is not a method"),
        ({"compressors": ["quant", None]}, "compressors holds None"),
        ({"seed": 1}, "seeds or seed, not both"),
        ({"seeds": 2024}, "write seed=2024"),
        ({"seeds": [1.5]}, "whole numbers from 0"),
        ({"step_scale": [1, -1]}, "above 0"),
        ({"step_scale": [1, 2], "tune": True}, "Give one"),
        ({"param": "p=1"}, "param must be a dictionary"),
        ({"param": {"p": []}}, "param p is empty"),
        ({"target_accuracy": 0.9}, "nothing to score"),
        ({"jobs": 0}, "jobs must be"),
        ({"tune": [1, 2, 4]}, "Scales go in step_scales"),
        ({"step_scales": "1,2"}, "step scales are numbers"),
        ({"link": 1e6}, "is not RATE,RTT"),
        ({"out": True}, "out must name a folder"),
        ({"figures": "pdf"}, "Name one with out="),
        ({"figures": "gif"}, "not 'gif'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(canita.InputError, match=message):
        compare(**options)


def test_what_every_run_would_warn_of_is_logged_once_a_call(caplog):
    frame = pd.DataFrame({"size": np.arange(len(Y)) / 9, "kind": ["a", "b"] * (len(Y) // 2)})
    for calls in (1, 2):
        canita.compare(frame, Y, methods=[Descent, "gd"], clients=2, seeds=1, l2=0.1, rounds=1)
        assert caplog.text.count("without --intercept") == calls


def test_the_warning_about_indexes_points_at_the_call():
    labels = pd.Series(Y, index=np.arange(36)[::-1])
    with warnings.catch_warnings(record=True, action="always") as caught:
        canita.compare(pd.DataFrame(X), labels, method=Descent, clients=2, rounds=1, seeds=1)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.slow
def test_it_gives_the_numbers_of_the_command(canita, tmp_path):
    import canita as library

    np.savez(tmp_path / "rows.npz", X=X, y=Y)
    words = "--methods gd,diana --seeds 2 --clients 3 --l2 0.1 --rounds 40 --target-gap 0.01"
    canita("compare", "--data", "rows.npz", *words.split(), "--out", "command", "--no-report")
    options = {"clients": 3, "l2": 0.1, "rounds": 40, "target_gap": 0.01, "across": "rounds"}
    out = tmp_path / "python"
    result = library.compare(X, Y, methods=["gd", "diana"], seeds=2, out=out, **options)
    for rows, name in [(result.table, "results.csv"), (result.runs, "cells.csv")]:
        own, stored = pd.DataFrame(rows), pd.read_csv(tmp_path / "command" / name)
        assert list(own) == list(stored)
        numbers = [c for c in stored.dropna(axis=1).select_dtypes("number") if "seconds" not in c]
        assert "message_bytes_up" in numbers
        assert own[numbers].to_numpy(float) == pytest.approx(stored[numbers].to_numpy(), rel=1e-9)
    assert (out / "report.html").exists()


@pytest.mark.slow
def test_a_script_without_a_guard_compares_its_own_class_and_imports_no_pandas(tmp_path):
    script = f"""
import sys, numpy as np, canita
{inspect.getsource(Descent)}
X = np.random.default_rng(0).standard_normal((30, 3))
for method in (Descent, "gd"):
    print(canita.compare(X, X[:, 0] > 0, method=method, clients=2, rounds=3).table[0]["method"])
assert "pandas" not in sys.modules
"""
    Path(tmp_path, "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.stderr, done.stdout.split()) == (b"", [b"__main__:Descent", b"gd"])
