"""`canita run` as a user meets it: its output, its folder, and its errors."""

import os
import pty
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import click
import numpy as np
import pytest

from canita.cli import COMMANDS, _canita
from tests.support.processes import metrics, rounds_done, summary, wait_for

SMALL = ("--data", "synthetic:200:8", "--clients", "4")
TOTALS = (
    "paper_bits_up",
    "payload_bytes_up",
    "payload_bytes_down",
    "message_bytes_up",
    "message_bytes_down",
)


def test_a_run_with_no_options_trains_and_writes_its_folder(canita):
    log = canita("run", "--rounds", 40)
    (folder,) = (canita.folder / "runs").iterdir()
    result, rows = summary(folder), metrics(folder)

    assert "20 of 20 clients joined" in log
    assert "\x1b" not in log
    assert re.search(rf"loss +{result['loss']:.7g}, (not )?converged", log)
    per_client = ("message_bytes_up_per_client", "message_bytes_down_per_client")
    later = ("gradient_evaluations", *per_client)
    assert rows.dtype.names == ("round", "loss", "seconds", *TOTALS, *later)
    assert rows[per_client[0]][-1] == result["per_client"]["message_bytes_up"]
    assert rows["round"].tolist() == list(range(41))
    assert rows["loss"][0] == pytest.approx(np.log(2))
    assert rows["loss"][-1] == result["loss"] < rows["loss"][0]
    assert [rows[name][-1] for name in TOTALS] == [result[name] for name in TOTALS]
    assert (result["format_version"], result["status"], result["rounds"]) == (1, "finished", 40)

    d = result["dimension"]
    assert result["payload_bytes_down"] == 40 * result["connections"] * 4 * d
    assert result["paper_bits_up"] == round(40 * 20 * 2 * (2.8 * d + 32))
    with np.load(folder / "model.npz", allow_pickle=False) as model:
        assert model["coef"].shape == (d,)
    assert (folder / "report.html").stat().st_size


def test_options_come_from_the_environment_and_flags_win(canita):
    env = {"CANITA_ROUNDS": "3", "CANITA_METHOD": "gd", "CANITA_NO_REPORT": "1", "CANITA_L2": "5"}
    canita("run", *SMALL, "--l2", 0.5, "--out", "out", "--transport", "inprocess", env=env)
    result = summary(canita.folder / "out")
    assert (result["rounds"], result["method"], result["l2"]) == (3, "gd", 0.5)
    assert result["socket_bytes_up"] is None


def test_a_run_stops_at_the_first_round_that_reaches_the_target_loss(canita):
    how = ("--out", "out", "--no-report", "--transport", "inprocess")
    canita("run", *SMALL, "--target-loss", 0.66, *how)
    losses = metrics(canita.folder / "out")["loss"]
    assert losses[-1] <= 0.66 < losses[:-1].min()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--data", "absent.svm"], "absent.svm"),
        (["--compressor", "zip"], "identity, randk"),
        (["--data", "synthetic:10:3"], "more clients (20) than rows (10)"),
        ([*SMALL, "--compressor", "randk:9"], "Choose K from 1 to 8"),
        (["--l2", "nan"], "--l2 must be a finite number"),
        (["--resume"], "--resume needs --out"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_and_leaves_no_run(canita, arguments, words):
    log = canita("run", *arguments, status=2)
    assert log.count("Error") == 1
    assert words in log
    assert not list(canita.folder.glob("runs/*"))


def test_a_loss_that_fails_at_its_first_call_is_bad_input_and_leaves_no_run(canita):
    (canita.folder / "mine.py").write_text(
        "class Bad:\n    value = gradient = smoothness = lambda *arguments: 1.0\n"
    )
    options = ("--loss", "mine:Bad", "--transport", "inprocess", "--out", "out")
    assert "gradient() returned shape ()" in canita("run", *SMALL, *options, status=2)
    assert not (canita.folder / "out").exists()


def test_a_used_port_is_named(canita):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        log = canita.server("--clients", 1, listen=address).finish(2)
    assert f"{address}: the port is already in use" in log


@pytest.mark.parametrize("loss", ["logistic", pytest.param("squared", marks=pytest.mark.slow)])
def test_a_diverging_run_says_so_and_leaves_no_model(canita, loss):
    options = ("--loss", loss, "--step-scale", 1e5, "--rounds", 200, "--out", "out")
    log = canita("run", *SMALL, *options, status=1)
    assert log.count("Error") == 1
    assert "diverged" in log
    assert "Warning" not in log
    assert summary(canita.folder / "out")["status"] == "diverged"
    assert not (canita.folder / "out" / "model.npz").exists()
    assert "diverged" in (canita.folder / "out" / "report.html").read_text()


def session_members(session):
    members = []
    for entry in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, own = entry.read_text().rpartition(")")[2].split()[:4]
            if int(own) == session and state != "Z":
                members.append(entry.parent.name)
    return members


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_no_process_is_left_behind(canita, number, status):
    options = ("--rounds", 10**9, "--workers", 3, "--out", "out")
    run = canita.start("run", *SMALL, *options, start_new_session=True)
    wait_for(lambda: rounds_done(canita.folder / "out") > 5, lambda: run.log)
    assert len(session_members(run.pid)) >= 4
    os.killpg(run.pid, number)  # As a terminal sends Ctrl-C.
    log = run.finish(status)
    if number == signal.SIGINT:
        assert not session_members(run.pid)
        assert "--resume" in log
    wait_for(lambda: not session_members(run.pid), "the workers to end")


def test_a_terminal_gets_a_progress_bar_instead_of_log_lines(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "canita", "run", *SMALL, "--rounds", "300", "--no-report"]
    env = {"PATH": os.environ["PATH"], "TERM": "xterm", "COLUMNS": "120", "LANG": "C.UTF-8"}
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=theirs, stderr=theirs) as run:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # Linux reports the end of a terminal as an error.
            while piece := os.read(ours, 65536):
                shown += piece
    os.close(ours)
    assert run.returncode == 0
    assert "━" in shown.decode()
    assert "round 30 of 300" not in shown.decode()


@pytest.mark.parametrize("name", COMMANDS)
def test_no_command_drops_a_repeated_file_or_folder_in_silence(name, caplog):
    command = _canita.get_command(None, name)
    for option in command.params:
        single = isinstance(option, click.Option) and not option.multiple
        if single and isinstance(option.type, click.Path):
            flag = option.opts[0]
            command.make_context(name, [flag, "a", flag, "b"], resilient_parsing=True)
            assert f"{flag} is given 2 times, and only the last is used: b." in caplog.messages
