"""Comparisons of real runs at several step scales, and with the other targets and data."""

import json
import logging
import shlex
import shutil
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from click.testing import CliRunner

import canita
from canita.cli import _canita
from canita.cli.compare import command
from canita.comparison.entry import compare, require_finished
from canita.comparison.executors.here import in_this_process
from canita.comparison.request import Request
from canita.report.comparison import read_comparison
from canita_client.data import load
from canita_client.data.held_out import with_test_rows
from canita_common.extensions import Extensions
from canita_server.storage.folder import read_rows
from tests.support.processes import metrics, summary
from tests.support.run_folders import Page, csv_rows, write_comparison

DATA = "synthetic:120:6"
TRAINING = {"clients": 2, "l2": 0.02, "rounds": 30}
TUNED = {"methods": ["diana"], "seeds": [0, 1], "tune": True, "target_gap": 0.03}


def run(out, training=(), data=None, executor=in_this_process, **asked):
    request = Request(TRAINING | dict(training), **{"seeds": [0], **asked})
    return compare(request, data or load(DATA), executor, out)


def table(comparison):
    """All but the times."""
    return [
        (
            *(series.name, series.step_scale, series.is_best, cell.seed, cell.status),
            *(cell.cost(column, comparison.target) for column in ("round", "message_bytes")),
            cell.final_loss,
        )
        for series in comparison.series
        for cell in series.cells
    ]


def best_of(comparison):
    (best,) = (series for series in comparison.series if series.is_best)
    return best


def for_at_most(runs):
    """An executor that is interrupted after that many runs."""
    made = count(1)

    @contextmanager
    def executor(shared):
        def interrupted(jobs):
            with closing(batch(jobs)) as ends:
                for end in ends:
                    yield end
                    if next(made) >= runs:
                        raise KeyboardInterrupt

        with in_this_process(shared) as batch:
            yield interrupted

    return executor


def no_executor(shared):
    pytest.fail("a run was made")


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return run(tmp_path_factory.mktemp("tuned"), **TUNED)


@pytest.fixture(scope="module")
def listed(tuned, tmp_path_factory):
    scales = [series.step_scale for series in tuned.series]
    return run(tmp_path_factory.mktemp("listed"), **TUNED | {"tune": False}, step_scales=scales)


def test_the_search_finds_the_best_of_whole_runs_for_less(tuned, listed):
    best = best_of(tuned)
    assert best.step_scale == best_of(listed).step_scale > 1
    assert [series.step_scale for series in tuned.shown] == [1, best.step_scale]
    for series, whole in zip(tuned.series, listed.series, strict=True):
        assert not whole.stopped
        for cell, other in zip(series.cells, whole.cells, strict=True):
            rows = len(cell.record.metrics["round"])
            for column in ("loss", "message_bytes"):
                assert np.array_equal(
                    cell.record.metrics[column], other.record.metrics[column][:rows]
                )
            assert rows == 31 or not (series.is_best or series.is_theory)
    spent = [sum(summary(c.folder / x.folder)["rounds"] for x in c.cells) for c in (tuned, listed)]
    assert spent[0] < 0.8 * spent[1]


def test_what_is_stored_reads_as_what_was_returned(tuned):
    stored = read_comparison(tuned.folder)
    assert (table(stored), stored.notes) == (table(tuned), tuned.notes)
    assert "more than half of the seeds" in stored.tuning


def test_a_finished_search_makes_no_run(tuned):
    assert table(run(tuned.folder, executor=no_executor, **TUNED)) == table(tuned)


def test_an_interrupted_search_goes_on_to_the_same_table(tuned, tmp_path):
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path, executor=for_at_most(3), **TUNED)
        assert not (tmp_path / "results.csv").exists()
        assert "has not ended" in read_comparison(tmp_path).notes[0]
    first = {path: path.read_bytes() for path in tmp_path.glob("cells/*/summary.json")}
    again = run(tmp_path, **TUNED)
    assert (table(again), again.notes) == (table(tuned), [])
    made_again = [path for path in first if path.read_bytes() != first[path]]
    assert len(first) == 6
    assert {path.parent for path in made_again} <= {
        tmp_path / c.folder for c in best_of(again).cells
    }


def test_whole_runs_in_the_folder_serve_a_search_and_change_nothing(tuned, listed, tmp_path):
    folder = shutil.copytree(listed.folder, tmp_path / "out")
    assert table(run(folder, executor=no_executor, **TUNED)) == table(tuned)


def test_a_stopped_run_is_never_taken_for_a_whole_one(tuned, listed, tmp_path):
    scale = next(series.step_scale for series in tuned.series if series.stopped)
    folder = shutil.copytree(tuned.folder, tmp_path / "out")
    alone = run(folder, **TUNED | {"tune": False}, step_scales=[scale])
    assert table(alone) == [row for row in table(listed) if row[1] == scale]


@pytest.mark.parametrize("rounds_left", [0, 1, 2])
def test_a_run_stopped_just_before_its_end_is_not_left_half_concluded(tmp_path, rounds_left):
    (data,) = with_test_rows([load(DATA)], [], 0.25, None)
    asked = {"methods": ["gd"], "target_gap": 0.1, "data": data, "workers": 1}
    theory = run(tmp_path / "theory", **asked)
    rounds = int(theory.series[0].cost("round", theory.target)) + rounds_left
    found = run(tmp_path / "tuned", {"rounds": rounds}, tune=True, **asked)
    for folder in (found.folder / "cells").iterdir():
        assert summary(folder)["status"] != "finished" or "test" in summary(folder)


def test_if_no_run_arrives_the_nearest_is_the_best(tmp_path):
    found = run(tmp_path, {"rounds": 2}, methods=["gd"], tune=True, target_gap=1e-9)
    assert best_of(found).final_loss == min(s.final_loss for s in found.series if not s.trouble)
    assert found.notes[0].startswith("At no step scale did every seed of gd reach the target")


def test_a_list_says_if_its_best_is_at_an_end_or_if_it_has_none(tmp_path):
    found = run(tmp_path, methods=["gd"], step_scales=[0.5, 0.25], target_gap=0.05)
    assert found.notes == ["The best step scale of gd, 0.5, is the largest tried."]
    found = run(tmp_path, {"loss": "squared"}, methods=["gd"], step_scales=[100, 200])
    assert not any(series.is_best for series in found.series)
    assert found.notes == ["gd has no best step scale: at each, a run diverged or failed."]


def test_a_target_that_is_met_from_the_start_is_pointed_out(tmp_path):
    found = run(tmp_path, {"rounds": 1}, methods=["gd"], step_scales=[0.5, 1, 2], target_gap=5)
    assert [note.partition(",")[0] for note in found.notes] == [
        "The target is met before the first step"
    ]


def test_a_best_that_only_passes_through_the_target_is_pointed_out(tmp_path):
    training = {"clients": 3, "l2": 0.01, "participation": 0.5}
    asked = {"methods": ["diana"], "step_scales": [8, 16], "target_gap": 0.05}
    found = run(tmp_path, training, load("synthetic:200:8"), **asked)
    assert best_of(found).final_loss > found.target.level
    assert "reached the target but ended short of it" in found.notes[0]


def test_that_theorys_step_diverged_is_said_without_advice_to_lower_it(tmp_path, caplog):
    caplog.set_level(logging.INFO, "canita.comparison")
    training = {"loss": "squared", "lr": 100, "rounds": 3}
    found = run(tmp_path, training, methods=["gd"], step_scales=[1e-3, 1])
    assert "At the step scale 1, a run of gd diverged." in found.notes
    assert "gd identity, step scale 1, seed 0: diverged" in caplog.text


def test_a_target_loss_that_ends_runs_short_of_the_target_is_refused(tmp_path):
    with pytest.raises(canita.InputError, match=r"give --target-gap 0\.\d+ in its place"):
        run(tmp_path, {"target_loss": 0.68}, executor=no_executor, methods=["gd"], tune=True)


class Guarded(canita.Method):
    compression = "none"
    hook = canita.Parameter("")

    def setup(self, run):
        self.scale, self.step = run.step_scale, run.step_scale / run.smoothness / 4
        assert self.scale < 4 or self.hook != "setup"

    def client(self, client):
        assert self.scale < 4 or self.hook != "client"
        client.send(client.gradient(client.shared.x))

    def server(self, server):
        assert self.scale < 4 or self.hook != "server"
        server.broadcast(step=-self.step * server.mean())


@pytest.mark.parametrize("hook", ["setup", "client", "server"])
def test_a_scale_at_which_the_method_raises_loses_a_search(tmp_path, hook):
    name = f"{__name__}:Guarded"
    found = run(tmp_path, {"rounds": 2, "param": [f"hook={hook}"]}, methods=[name], tune=True)
    assert (best_of(found).step_scale, read_comparison(tmp_path).unfinished) == (2, [])
    assert "failed at the step scale 4, 8: " in found.notes[-1]
    assert f"{hook}() of the method {name} raised AssertionError" in found.notes[-1]


def test_but_at_a_scale_that_the_user_listed_it_is_a_failure(tmp_path):
    training = {"rounds": 2, "param": ["hook=server"]}
    found = run(tmp_path, training, methods=[f"{__name__}:Guarded"], step_scales=[1, 4])
    with pytest.raises(canita.RunError, match="1 of 2 runs failed"):
        require_finished(found)


class Fixed(canita.Method):
    compression = "none"
    rate = canita.Parameter(0.5, above=0)
    tag = canita.Parameter("")

    def server(self, server):
        server.broadcast(step=-self.rate * server.mean())


class Refusing(Fixed):
    refuses = {"step_scale": "its rate is a parameter"}  # noqa: RUF012


@pytest.mark.parametrize("method", [Fixed, Refusing])
@pytest.mark.parametrize("asked", [{"tune": True}, {"step_scales": [2, 4]}])
def test_a_method_with_no_step_to_scale_runs_once(tmp_path, method, asked):
    name = f"{__name__}:{method.__name__}"
    found = run(tmp_path, {"rounds": 3}, methods=[name], **asked)
    assert [(s.step_scale, s.trouble) for s in found.series] == [(1, "")]
    assert found.notes == [f"{name} has no step to scale, so it was not tuned."]
    assert len(list((tmp_path / "cells").iterdir())) == 1


def test_parameters_are_combined_and_text_keeps_its_commas():
    param = ("rate=0.1, 0.2", "tag=a,b", "tag=c", "p=0.5,1")
    planned = Request({"param": param}, [f"{__name__}:Fixed", "marina"], seeds=[0]).planned
    assert [" ".join(cell.param) for cell in planned.cells] == [
        *("rate=0.1 tag=a,b", "rate=0.1 tag=c", "rate=0.2 tag=a,b", "rate=0.2 tag=c"),
        *("p=0.5", "p=1"),
    ]


def test_each_value_of_a_parameter_has_its_own_best(tmp_path):
    found = run(
        tmp_path, {"param": ["p=0.2,1"], "rounds": 3}, methods=["marina"], step_scales=[1, 2]
    )
    assert [series.param for series in found.series if series.is_best] == [("p=0.2",), ("p=1",)]


class Bowl:
    def __init__(self, floor):
        self.floor = floor

    def smoothness(self, X, y):
        return 1.0

    def value(self, w, X, y):
        return 0.5 * (w - 1) @ (w - 1) + self.floor

    def gradient(self, w, X, y):
        return w - 1


def test_nothing_that_an_object_took_part_in_is_reused(tmp_path):
    def final_losses(rate):
        objects = Extensions(methods={"object:Mine": Fixed(rate=rate)})
        found = run(tmp_path, {"rounds": 3}, methods=["object:Mine", "gd"], objects=objects)
        assert found.series[0].param == (f"rate={rate}",)
        gd = found.series[1].cells[0].record.summary["training_seconds"]
        return found.series[0].final_loss, gd

    before, after = final_losses(0.1), final_losses(0.2)
    assert (after[0] < before[0], after[1]) == (True, before[1])
    for floor in (1, 20):
        training = {"loss": "object:Bowl", "l2": 0, "rounds": 2}
        objects = Extensions(objectives={"object:Bowl": Bowl(floor)})
        found = run(tmp_path, training, methods=["gd"], objects=objects)
        assert (found.optimum, found.series[0].final_loss) == pytest.approx((floor, floor))


def test_an_accuracy_is_a_target_for_a_linear_model(tmp_path):
    (data,) = with_test_rows([load("synthetic:400:6")], [], 0.5, None)
    asked = {"methods": ["fedavg"], "data": data}
    training = {"lr": 0.02, "batch_size": 50, "rounds": 6, "intercept": True}
    plain = run(tmp_path / "plain", training | {"test_every": 1, "lr": 0.1}, **asked)
    accuracy = plain.series[0].cells[0].record.metrics["test_accuracy"][1:].max()
    found = run(tmp_path / "tuned", training, target_accuracy=accuracy, tune=True, **asked)
    best = best_of(found)
    scores = metrics(found.folder / best.cells[0].folder)["test_accuracy"]
    assert len(scores) == 7
    assert best.cost("round", found.target) == np.flatnonzero(scores >= accuracy)[0] > 0


def test_other_test_rows_make_other_cells(tmp_path):
    data, test = load(DATA), load("synthetic:50:6")
    places = {
        run(tmp_path, {"rounds": 1}, replace(data, tests=tests), methods=["gd"]).cells[0].folder
        for tests in [(), (test,), (test.take(np.arange(20)),)]
    }
    assert len(places) == 3


def test_a_comparison_of_release_0_1_0_has_the_scale_of_its_flags(tmp_path):
    path = write_comparison(tmp_path, {("gd", "identity", 0): {"losses": [1]}}) / "comparison.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"flags": {"step_scale": 4.0}}))
    (series,) = read_comparison(tmp_path).shown
    assert (series.step_scale, series.is_theory, series.is_best) == (4, False, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--step-scale 1,two", "takes numbers, as in"),
        ("--step-scale ,", "takes numbers, as in"),
        ("--step-scale 1,0", "above 0, not 0"),
        ("--step-scale nan", "above 0, not nan"),
        ("--step-scale 1,2 --tune", "Give one"),
        ("--method marina --param p=0.5,2", "'2' is no value for p"),
        ("--target-accuracy 85 --holdout 0.2", "such as 0.85"),
        ("--target-accuracy 0.8", "--target-accuracy has nothing to score"),
        ("--test-every 5", "--test-every has nothing to score"),
        ("--target-accuracy 0.8 --holdout 0.2 --loss squared", "has no accuracy"),
        ("--model nets:small --lr 0.1", "--target-loss above 0, or a --target-accuracy"),
        ("--device cuda", "Add --model"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, arguments, message):
    words = ["--data", DATA, "--out", str(tmp_path / "out"), *arguments.split()]
    with pytest.raises(canita.InputError, match=message):
        CliRunner().invoke(command, words, catch_exceptions=False)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "environment", "scales", "tune"),
    [
        ("--step-scale 2 --step-scale 4", {}, [4], False),  # As in release 0.1.0.
        ("--step-scale 2 --step-scale 8,4", {}, [4, 8], False),
        ("", {"CANITA_STEP_SCALE": "2, 4"}, [2, 4], False),
        ("", {"CANITA_TUNE": "1"}, [], True),
        ("--tune", {"CANITA_STEP_SCALE": "2"}, [], True),
        ("--step-scale 2", {"CANITA_TUNE": "1"}, [2], False),
    ],
)
def test_the_last_word_on_the_steps_holds(monkeypatch, arguments, environment, scales, tune):
    def refuse(request, *_):
        raise LookupError(request.step_scales, request.tune)

    monkeypatch.setattr("canita.comparison.entry.compare", refuse)
    words = ["compare", "--data", DATA, "--method", "gd", *arguments.split()]
    assert CliRunner().invoke(_canita, words, env=environment).exception.args == (scales, tune)


@pytest.mark.slow
def test_the_command_finds_the_same_in_processes(tuned, canita, tmp_path):
    words = ["compare", "--data", DATA, "--clients", 2, "--l2", 0.02, "--rounds", 30, "--tune"]
    words += ["--method", "diana", "--seeds", 2, "--target-gap", 0.03, "--jobs", 3]
    canita(*words, "--out", "out", "--no-report")
    assert table(read_comparison(tmp_path / "out")) == table(tuned)
    (row,) = csv_rows(tmp_path / "out/results.csv")
    assert float(row["step_scale"]) == best_of(tuned).step_scale


@pytest.mark.slow
def test_a_run_over_grpc_stops_early_as_well(tuned, tmp_path):
    folder = shutil.copytree(tuned.folder, tmp_path / "out")
    stopped = next(cell for cell in tuned.cells if cell.status == "stopped")
    shutil.rmtree(folder / stopped.folder)

    def over_grpc(shared):
        return in_this_process(
            replace(shared, invocation={**shared.invocation, "transport": "grpc"})
        )

    assert table(run(folder, executor=over_grpc, **TUNED)) == table(tuned)
    made = summary(folder / stopped.folder)
    assert (made["status"], made["invocation"]["transport"]) == ("interrupted", "grpc")


@pytest.mark.slow
def test_with_a_file_for_each_client_a_cell_is_the_run_on_those_files(canita, tmp_path):
    problem = ["--data", DATA, "--data", "synthetic:70:6", "--holdout", 0.3, "--test-every", 2]
    problem += ["--method=qsgd", "--compressor=natural", "--seed", 1, "--rounds", 5, "--workers", 2]
    canita("compare", *problem, "--step-scale", "1,2", "--target-accuracy", 0.6, "--out", "out")
    canita("run", *problem, "--step-scale", 2, "--out", "run", "--no-report")
    cell = tmp_path / "out" / read_comparison(tmp_path / "out").series[1].cells[0].folder
    rows = [[row._replace(seconds=0) for row in read_rows(f)] for f in (cell, tmp_path / "run")]
    assert rows[0] == rows[1]
    again = shlex.split(Page(tmp_path / "out/report.html").code)[1:]
    assert "Skipping 2 of 2" in canita(*again, "--out", "out", "--no-report")


@pytest.mark.slow
def test_on_a9a_tuning_takes_canita_from_103_rounds_to_38(data_file, tmp_path):
    training = {"clients": 20, "l2": 1e-3, "rounds": 120}
    data = load(str(data_file("a9a")))
    found = run(tmp_path, training, data, methods=["canita"], tune=True, workers=1)
    costs = [(series.step_scale, series.cost("round", found.target)) for series in found.shown]
    assert costs == [(1, 103), (8, 38)]
