"""Real commands in a Python that lacks what Windows lacks. This is not Windows itself."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from canita_server.storage.folder import new_folder
from tests.support.live import DATA, SHARD, expected_bits
from tests.support.processes import is_alive, model_bits, rounds_done, summary, wait_for
from tests.support.run_folders import csv_rows

RUN = ("run", "--data", DATA, "--clients", 3, "--workers", 2, "--out", "run")


@pytest.fixture
def windows(tmp_path):
    """The environment for such a Python."""
    (tmp_path / "started").mkdir()
    path = [
        str(Path(__file__).parents[1] / "support" / "like_windows"),
        os.environ.get("PYTHONPATH"),
    ]
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, path)),
        "PYTHONIOENCODING": "cp1252",
        "STARTED": str(tmp_path / "started"),
    }


def started(windows):
    return [int(path.name) for path in Path(windows["STARTED"]).iterdir()]


@pytest.mark.parametrize(
    ("program", "error"),
    [
        ("import fcntl", "ModuleNotFoundError"),
        ("import os; os.fork", "AttributeError"),
        ("open('a:b', 'w')", "OSError"),
        ("import os; held = open('a', 'w'); os.replace('a', 'b')", "PermissionError"),
    ],
)
def test_the_stand_in_refuses_what_windows_does(windows, tmp_path, program, error):
    command = [sys.executable, "-c", program]
    ended = subprocess.run(command, env=os.environ | windows, cwd=tmp_path, capture_output=True)
    assert ended.stderr.splitlines()[-1].startswith(error.encode())


def test_a_run_with_workers_gives_the_usual_model(canita, windows):
    canita(*RUN, "--rounds", 10, "--checkpoint-every", 0, "--no-report", env=windows)
    assert model_bits(canita.folder / "run") == expected_bits(clients=3, rounds=10)
    assert len(started(windows)) == 4  # The command, the supervisor and two workers.
    assert not any(map(is_alive, started(windows)))
    assert not list((canita.folder / "run").glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_process_and_no_lock_and_resumes(canita, windows, number):
    folder = canita.folder / "run"
    run = canita.start(*RUN, "--rounds", 10**9, "--checkpoint-every", 0, env=windows)
    wait_for(lambda: rounds_done(folder) > 5, lambda: run.log)
    assert "another canita process" in canita(*RUN, "--resume", status=2, env=windows)
    run.send_signal(number)
    run.finish(1 if number == signal.SIGINT else -number)
    wait_for(lambda: not any(map(is_alive, started(windows))), "every process to end")
    rounds = rounds_done(folder) + 5
    canita(*RUN, "--rounds", rounds, "--resume", env=windows)
    assert model_bits(folder) == expected_bits(clients=3, rounds=rounds)
    assert (folder / "report.html").exists()


@pytest.mark.slow
def test_a_server_and_a_client(canita, windows):
    server = canita.server("--clients", 3, "--rounds", 10, "--out", "run", env=windows)
    canita.client(server.address, *SHARD, "--count", 3, env=windows).finish()
    server.finish()
    assert model_bits(canita.folder / "run") == expected_bits(clients=3, rounds=10)


@pytest.mark.slow
def test_a_comparison_over_a_link_and_its_report(canita, windows):
    words = ["compare", "--data", DATA, "--clients", 2, "--rounds", 5, "--method", "qsgd,gd"]
    words += ["--compressor", "quant:4:2", "--seeds", 1, "--link", "10Mbit,1ms", "--no-report"]
    canita(*words, env=windows)
    (folder,) = (canita.folder / "runs").iterdir()
    cells = [folder / row["folder"] for row in csv_rows(folder / "cells.csv")]
    assert [summary(cell)["status"] for cell in cells] == ["finished", "finished"]
    (cells[0] / "summary.json").unlink()
    assert "Skipping 1 of 2" in canita(*words, env=windows)
    canita("report", folder, env=windows)
    assert (folder / "report.html").exists()
    assert not any(map(is_alive, started(windows)))


def test_a_run_folder_is_not_named_with_a_colon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert new_folder("my_method:ErrorFeedback").name.endswith("-my_method-ErrorFeedback")
