"""Each figure of a comparison's table, held to a value that is worked out here."""

import numpy as np
import pytest

from canita.report import results
from canita.report.comparison import read_comparison
from tests.support.processes import summary
from tests.support.run_folders import csv_rows, write_comparison

# f* is 1 and the target 1.25. The seed in the middle is another one for each figure, and no
# median is a mean, or the first or the last seed's. A loss may rise again after its lowest.
CELLS = {
    ("canita", "quant", 0): {"losses": [3, 2, 2, 2, 2, 2, 2, 1.2, 1.0625], "up": 10, "down": 500},
    ("canita", "quant", 1): {"losses": [3, 2, 2, 1.25, 1.5, 1.1, 2], "up": 300, "down": 10},
    ("canita", "quant", 2): {"losses": [3, 2, 1.125, 1.015625], "up": 100, "down": 0},
    ("canita", "quant", 3): {"losses": [3, 2, 2, 2, 2, 1.2, 1.125], "up": 20, "down": 100},
    ("canita", "quant", 4): {"losses": [3, 1.2, 1.5], "up": 700, "down": 100},
    # The median of two seeds lies between them. A failed seed is counted, but is in no median.
    ("canita", "natural", 0): {"losses": [3, 1.25]},
    ("canita", "natural", 1): {"losses": [3, 2, 2, 1.125]},
    ("canita", "natural", 2): "it failed",
    # A seed that diverged or fell short counts as infinite, whatever it touched on the way.
    ("diana", "quant", 0): {"losses": [3, 0.5, 9], "status": "diverged"},
    ("diana", "quant", 1): {"losses": [3, 2, 1.125]},
    ("diana", "quant", 2): {"losses": [3, 2, 2, 2, 1.25]},
    ("qsgd", "quant", 0): {"losses": [3, 1.125]},
    ("qsgd", "quant", 1): {"losses": [3, 1.375]},
    # Neither is a result: one was stopped, and the other has lost rounds from its metrics.
    ("gd", "identity", 0): {"losses": [3, 0.5], "status": "interrupted"},
    ("gd", "identity", 1): {"losses": [3, 0.5], "rounds": 2},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_comparison(tmp_path_factory.mktemp("grid"), CELLS, optimum=1, target_gap=0.25)
    results.write_csv(read_comparison(folder), folder)
    return folder


def first_columns(path, count):
    """The lines as canita 0.1 wrote them."""
    return [",".join(line.split(",")[:count]) for line in path.read_text().splitlines()]


def test_the_table(folder):
    heading, _, *lines = results.text(read_comparison(folder), all_clients=True).splitlines()
    assert heading == (
        "Cost of reaching f* + 0.25, where f* = 1. "
        "Medians over seeds; message bytes of all clients, on 2 connections."
    )
    assert [" ".join(line.split()) for line in lines] == [
        "canita quant 5/5 3 (1–7) 200 B 800 B 0.03 s 1.2e-01",
        "canita natural 2/3 (1 failed) 2 (1–3) 200 B 300 B 0.02 s 1.9e-01",
        "diana quant 2/3 (1 diverged) 4 (2–never) 400 B 600 B 0.04 s 2.5e-01",
        "qsgd quant 1/2 – – – – 2.5e-01",
        "gd identity 0/2 (not run) – – – – –",
    ]


def test_the_medians_in_results_csv(folder):
    assert first_columns(folder / "results.csv", 13) == [
        "method,compressor,status,seeds,reached,rounds,paper_bits_up,message_bytes_up,"
        "message_bytes_total,seconds,final_gap,target_gap,optimum",
        "canita,quant,finished,5,5,3,1200,200,800,0.03,0.125,0.25,1",
        "canita,natural,1 failed,3,2,2,1200,200,300,0.02,0.1875,0.25,1",
        "diana,quant,1 diverged,3,2,4,2400,400,600,0.04,0.25,0.25,1",
        "qsgd,quant,finished,2,1,,,,,,0.25,0.25,1",
        "gd,identity,not run,2,0,,,,,,,0.25,1",
    ]


def test_the_seeds_in_cells_csv(folder):
    assert first_columns(folder / "cells.csv", 13)[:6] == [
        "method,compressor,seed,status,rounds,paper_bits_up,message_bytes_up,"
        "message_bytes_total,seconds,final_gap,target_gap,optimum,folder",
        "canita,quant,0,finished,7,420,70,3570,0.07,0.0625,0.25,1,cells/0",
        "canita,quant,1,finished,3,5400,900,930,0.03,1,0.25,1,cells/1",
        "canita,quant,2,finished,2,1200,200,200,0.02,0.015625,0.25,1,cells/2",
        "canita,quant,3,finished,5,600,100,600,0.05,0.125,0.25,1,cells/3",
        "canita,quant,4,finished,1,4200,700,800,0.01,0.5,0.25,1,cells/4",
    ]


def test_the_target_and_the_gap_are_differences_from_the_lowest_loss_seen(tmp_path):
    cells = {
        ("gd", "identity", 0): {"losses": [9, 4.75, 4.5, 4, 4.25]},
        ("qsgd", "quant", 0): {"losses": [9, 99], "status": "diverged"},
    }
    write_comparison(tmp_path, cells, optimum=4.125, target_gap=0.5, connections=1)
    comparison = read_comparison(tmp_path)
    heading, _, gd, qsgd = results.text(comparison).splitlines()
    assert heading.endswith("f* = 4. Medians over seeds; message bytes per client.")
    assert " ".join(gd.split()) == "gd identity 1/1 2 100 B 150 B 0.02 s 2.5e-01"
    assert " ".join(qsgd.split()) == "qsgd quant 0/1 (diverged) – – – – –"
    assert not comparison.unfinished


@pytest.mark.parametrize(("optimum", "shown"), [(3e-17, "0"), (1e-6, "1e-06")])
def test_only_rounding_error_is_shown_as_an_optimum_of_zero(tmp_path, optimum, shown):
    write_comparison(tmp_path, {("gd", "identity", 0): {"losses": [1]}}, optimum=optimum)
    assert f"f* = {shown}. " in results.heading(read_comparison(tmp_path))


def test_gradient_descent_over_a_link_costs_what_numpy_and_the_delay_say(canita, tmp_path):
    rng = np.random.default_rng(0)
    X, y = rng.integers(-2, 3, (30, 3)), rng.integers(-9, 10, 30) / 2
    np.savetxt(tmp_path / "rows.csv", np.c_[X, y], "%g", ",", header="a,b,c,y", comments="")

    def loss(w):
        return 0.5 * np.mean((X @ w - y) ** 2)

    optimum, w, gaps = loss(np.linalg.lstsq(X, y)[0]), np.zeros(3), []
    for _ in range(9):
        gaps.append(loss(w) - optimum)
        w -= X.T @ (X @ w - y) / 30 / 6
    rounds = next(t for t, gap in enumerate(gaps) if gap <= 0.02)
    assert rounds >= 3

    words = ["compare", "--data", "rows.csv", "--label", "y", "--loss", "squared", "--clients", 3]
    words += ["--method", "gd", "--smoothness", 6, "--rounds", 8, "--target-gap", 0.02]
    canita(*words, "--workers", 2, "--link", "1Mbit,200ms", "--out", "out", "--no-report")
    (row,) = csv_rows(tmp_path / "out/results.csv")
    assert float(row["optimum"]) == pytest.approx(optimum, abs=1e-9)
    assert float(row["final_gap"]) == pytest.approx(gaps[8], rel=1e-3)
    assert int(row["rounds"]) == rounds
    assert float(row["seconds"]) >= rounds * 0.2  # A busy machine can only add to this.
    (cell,) = (tmp_path / "out/cells").iterdir()
    assert (summary(cell)["connections"], summary(cell)["invocation"]["transport"]) == (2, "grpc")
