"""`canita compare`, run as a user would run it, and its parts."""

import json
import shlex
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from canita.cli.compare import command
from canita.cli.grid_options import chosen_seeds
from canita.comparison import names, optimum
from canita.comparison.sources import Sources
from canita.local import pooled_problem
from canita_client.data import load
from canita_client.local_data import LocalData
from canita_common.errors import InputError
from canita_server.options import Options
from canita_server.storage.folder import read_rows
from tests.support.processes import Launcher, metrics, model_bits, rounds_done, summary, wait_for
from tests.support.run_folders import Page, csv_rows

DATA = "synthetic:240:10"
PROBLEM = ["compare", "--data", DATA, "--clients", 4, "--l2", 0.1]
GRID = [*PROBLEM, "--rounds", 80, "--method", "canita,canita-auto,gd"]
GRID += ["--compressors", "quant,natural", "--seeds", 2]

OWN = """
import os, pathlib, numpy
class Plain:
    def omega(self, d): return 0
    def encode(self, x, rng):
        if pathlib.Path("crash").exists():
            os._exit(7)
        print("chatter")
        return x.tobytes()
    def decode(self, payload, d, rng): return numpy.frombuffer(payload)
"""


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    home = tmp_path_factory.mktemp("compare")
    with Launcher(home) as canita:
        log = canita(*GRID)
    (folder,) = (home / "runs").iterdir()
    return folder, log


def untimed(folder):
    return [row._replace(seconds=0) for row in read_rows(folder)]


def test_the_grid_has_one_run_of_a_method_that_draws_nothing(compared):
    folder, log = compared
    rows = csv_rows(folder / "results.csv")
    assert [(row["method"], row["compressor"], row["seeds"]) for row in rows] == [
        ("canita", "quant:4:2", "2"),
        ("canita", "natural", "2"),
        ("canita-auto", "quant:16:2", "2"),
        ("canita-auto", "natural", "2"),
        ("gd", "identity", "1"),
    ]
    assert ["gd", "identity", "1/1", rows[-1]["rounds"]] in [
        line.split()[:4] for line in log.splitlines()
    ]
    entries = json.loads((folder / "comparison.json").read_text())["cells"]
    assert {entry["panel"] for entry in entries} == {"quant", "natural", None}


def test_the_optimum_is_scikit_learns(compared):
    data = load(DATA)
    model = LogisticRegression(C=1 / (0.1 * data.rows), fit_intercept=False, tol=1e-12)
    model.fit(data.features, data.labels)
    loss = log_loss(data.labels, model.predict_proba(data.features))
    expected = loss + 0.05 * np.sum(model.coef_**2)
    assert float(csv_rows(compared[0] / "results.csv")[0]["optimum"]) == pytest.approx(
        expected, abs=1e-10
    )


def test_costs_are_those_of_the_first_round_within_the_gap(compared):
    folder, _ = compared
    for cell in csv_rows(folder / "cells.csv"):
        history, t = metrics(folder / cell["folder"]), int(cell["rounds"])
        gaps = history["loss"] - float(cell["optimum"])
        assert gaps[t] <= 1e-3 < gaps[:t].min()
        both = history["message_bytes_up"][t] + history["message_bytes_down"][t]
        assert int(cell["message_bytes_total"]) == both
        assert summary(folder / cell["folder"])["connections"] == 4


@pytest.mark.slow
def test_a_cell_is_the_run_that_its_report_names(compared, canita, tmp_path):
    folder, _ = compared
    cell = shutil.copytree(folder / csv_rows(folder / "cells.csv")[1]["folder"], tmp_path / "cell")
    canita("report", cell)
    words = shlex.split(Page(cell / "report.html").code)[1:]
    canita(*words, "--transport", "grpc", "--out", "again", "--no-report")
    assert model_bits(tmp_path / "again") == model_bits(cell)
    assert untimed(tmp_path / "again") == untimed(cell)


def test_starting_again_makes_only_what_is_missing(compared, canita, tmp_path):
    folder = shutil.copytree(compared[0], tmp_path / "runs" / compared[0].name)
    lost, *kept = sorted((folder / "cells").iterdir())
    before = untimed(lost), [(cell / "summary.json").read_bytes() for cell in kept]
    (lost / "metrics.csv").write_text("round,loss\n")
    log = canita(*shlex.split(Page(folder / "report.html").code)[1:], "--no-report")
    assert "Skipping 8 of 9 runs" in log
    assert "Finding f*" not in log
    assert (untimed(lost), [(cell / "summary.json").read_bytes() for cell in kept]) == before


def test_a_cells_name_changes_with_all_that_changes_its_results():
    digest, other = (names.data_digest(LocalData(load(s))) for s in (DATA, "synthetic:241:10"))
    found = [
        names.cell_name(Options(), digest, "inprocess", Sources()),
        names.cell_name(Options(), digest, "grpc", Sources()),
        names.cell_name(Options(), other, "inprocess", Sources()),
        names.cell_name(Options(rounds=5), digest, "inprocess", Sources()),
        names.cell_name(Options(l2=1), digest, "inprocess", Sources()),
    ]
    assert len(set(found)) == len(found)


@pytest.mark.parametrize(
    ("seeds", "seed", "expected"),
    [
        ([], [], [0, 1, 2]),
        (["2"], [], [0, 1]),
        (["4,7"], [], [4, 7]),
        (["5,"], [], [5]),
        ([], ["5"], [5]),
    ],
)
def test_seeds_are_a_count_or_a_list(seeds, seed, expected):
    assert chosen_seeds(seeds, seed, default=3) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--methods canita,sgd", "unknown method 'sgd'"),
        ("--methods adiana", "needs a strongly convex"),
        ("--compressors quant,best", "best"),
        ("--compressors randk:11", "only 10"),
        ("--compressors absent:Thing", "no module absent"),
        ("--data synthetic:241:10 --clients 3", "Leave out --clients"),
        ("--data synthetic:241:10 --partition iid", "divides one data set"),
        ("--seeds two", "whole numbers"),
        ("--seeds 12345", "--seed 12345"),
        ("--target-gap 0", "above 0"),
        ("--clients 241", "more clients"),
        ("--link fast", "RATE,RTT"),
        ("--link 1Mbit,1ms --transport inprocess", "--transport grpc"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, arguments, message):
    words = ["--data", DATA, "--out", str(tmp_path / "out"), *arguments.split()]
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(command, words, catch_exceptions=False)
    assert not (tmp_path / "out").exists()


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        CliRunner().invoke(command, ["--out", str(tmp_path)], catch_exceptions=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_a_crash_costs_one_run_and_edited_code_runs_again(canita, tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "crash").touch()
    words = [*PROBLEM, "--rounds", 3, "--method", "qsgd", "--compressor", "own:Plain,natural"]
    words += ["--seeds", 1, "--jobs", 1, "--out", "out", "--no-report"]
    assert "1 of 2 runs failed. Its process ended with status 7" in canita(*words, status=1)
    assert [row["status"] for row in csv_rows(tmp_path / "out/cells.csv")] == ["failed", "finished"]
    (tmp_path / "crash").unlink()
    assert "Skipping 1 of 2" in canita(*words)
    assert "Skipping 2 of 2" in canita(*words)
    (tmp_path / "own.py").write_text(OWN.replace("return 0", "return 0.5"))
    assert "Skipping 1 of 2" in canita(*words)


@pytest.mark.slow
def test_diverging_is_a_result(canita, tmp_path):
    words = [*PROBLEM, "--loss", "squared", "--method", "gd,qsgd", "--step-scale", 50, "--out", "o"]
    assert "0/3 (diverged)" in canita(*words)
    assert "gd: diverged. " in Page(tmp_path / "o/report.html").pieces
    assert "Skipping 4 of 4" in canita(*words, "--no-report")


@pytest.mark.slow
def test_over_a_link_the_sockets_and_the_delay_are_measured(canita, tmp_path):
    canita(*PROBLEM, "--method", "gd", "--rounds", 5, "--link", "1Mbit,100ms", "--out", "out")
    (cell,) = map(summary, (tmp_path / "out/cells").iterdir())
    assert cell["socket_bytes_up"] > cell["message_bytes_up"]
    assert cell["training_seconds"] >= 0.5
    assert "not measured" not in Page(tmp_path / "out/report.html").pieces


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_keeps_finished_runs_and_leaves_no_process(canita, tmp_path, number):
    words = [*PROBLEM, "--method", "lbfgs,qsgd", "--seeds", 1, "--rounds", 10**9, "--jobs", 1]
    process = canita.start(*words, "--out", "out")
    wait_for(lambda: any(map(rounds_done, tmp_path.glob("out/cells/qsgd*"))))
    assert "another canita process" in canita(*words, "--out", "out", status=2)
    (child,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    process.send_signal(number)
    if number == signal.SIGKILL:
        process.finish(-number)
    else:
        assert "the same command goes on" in process.finish(1)

    def gone():
        try:
            return not Path(f"/proc/{child}/cmdline").read_bytes()
        except OSError:
            return True

    wait_for(gone)
    canita("report", "out")
    assert [row["status"] for row in csv_rows(tmp_path / "out/cells.csv")] == [
        "finished",
        "not run",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"), [("a9a", 0.3226207), ("mushrooms", 0), ("w8a", 0.1108110)]
)
def test_the_optimum_is_that_of_newtons_method(data_file, name, expected):
    problem = pooled_problem(Options(), load(str(data_file(name))))
    found = optimum.solve(problem.value_and_gradient, problem.dimension)
    assert found.settled
    assert found.loss == pytest.approx(expected, abs=2e-7)


def test_a_solver_that_runs_out_of_evaluations_says_so(monkeypatch):
    monkeypatch.setattr(optimum, "_MOST_EVALUATIONS", 5)
    problem = pooled_problem(Options(), load(DATA))
    assert not optimum.solve(problem.value_and_gradient, problem.dimension).settled
