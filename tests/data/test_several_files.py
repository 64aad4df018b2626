"""A file option that is given more than once."""

import numpy as np
import pytest

from canita import fit
from canita import load as load_model
from tests.support.processes import summary

NORTH = "a,b,y\n1,2,0\n3,1,1\n0,1,1\n"
QUICK = ("--label", "y", "--rounds", 5, "--transport", "inprocess", "--out", "run")
BOTH = ("--data", "north.csv", "--data", "far south.csv")


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "north.csv").write_text(NORTH)
    (tmp_path / "far south.csv").write_text("y,b,a\n1,5,4\n0,2,2\n")
    (tmp_path / "copy.csv").write_text("y,b,a\n1,1,0\n1,1,3\n0,2,1\n")


def test_run_makes_a_client_of_each_file(canita):
    assert "same rows" not in canita("run", *BOTH, *QUICK)
    assert [site["rows"] for site in summary(canita.folder / "run")["participants"]] == [3, 2]
    pairs = [([[1, 2], [3, 1], [0, 1]], [0, 1, 1]), ([[4, 5], [2, 2]], [1, 0])]
    assert np.array_equal(load_model(canita.folder / "run").coef, fit(pairs, rounds=5).model.coef)
    assert "far south.csv" in (canita.folder / "run/report.html").read_text("utf-8")


def test_files_with_the_same_rows_get_one_warning(canita):
    files = {"CANITA_DATA": "north.csv\nfar south.csv\ncopy.csv"}
    log = canita("run", *QUICK, "--no-report", "--transport", "grpc", "--workers", 2, env=files)
    assert "Clients 0 (north.csv) and 2 (copy.csv) hold the same rows" in log
    assert log.count("same rows") == 1


@pytest.mark.parametrize("option", [("--clients", 20), ("--partition", "iid")])
def test_options_that_divide_one_file_are_refused(canita, option):
    assert f"Leave out {option[0]}." in canita("run", *BOTH, *option, status=2)


@pytest.mark.parametrize("command", ["client", "predict run", "evaluate run"])
def test_commands_that_read_one_file_refuse_two(canita, command):
    assert "2 times (north.csv, far south.csv)" in canita(*command.split(), *BOTH, status=2)


def test_a_repeated_out_is_warned_of(canita):
    log = canita("split", "north.csv", "--label", "y", "--clients", 1, "--out", "a", "--out=b")
    assert "--out is given 2 times, and only the last is used: b." in log
    assert (canita.folder / "b/client-0.csv").read_text() == NORTH
