"""The command under odd environments and standard streams."""

import os
import subprocess
import sys

import click
import pytest

from canita.cli import COMMANDS, _canita
from tests.support.processes import summary
from tests.support.run_folders import write_run

RUN = ("run", "--data", "synthetic:60:4", "--clients", 2, "--rounds", 3, "--no-report")
RUN += ("--transport", "inprocess")


def redirected(redirection):
    return ["sh", "-c", f'exec "$@" {redirection}', "sh"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_flag_in_the_environment_means_what_it_says(name, monkeypatch):
    command = _canita.get_command(None, name)
    context = click.Context(command)
    texts = dict.fromkeys(["false", "False", "0", "no", "off", ""], False)
    texts |= dict.fromkeys(["true", "TRUE", "1", "yes", "on"], True)
    for flag in (each for each in command.params if getattr(each, "is_bool_flag", False)):
        for text, meaning in texts.items():
            monkeypatch.setenv(flag.envvar[0], text)
            value, _ = flag.consume_value(context, {})
            assert flag.type_cast_value(context, value) is meaning, (flag.name, text)


def test_a_flag_that_is_neither_true_nor_false_is_refused(canita):
    log = canita("compare", env={"CANITA_NO_REPORT": "maybe"}, status=2)
    assert "'maybe' is not a valid boolean" in log


def test_a_report_is_drawn_whatever_the_backend_and_the_console(canita, tmp_path):
    write_run(tmp_path / "пуск", [1, 0.5])
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "PYTHONIOENCODING": "cp1252"}
    assert r"\u043f\u0443\u0441\u043a/report.html" in canita("report", "пуск", env=env)
    assert (tmp_path / "пуск" / "report.html").exists()


def test_a_valid_backend_is_kept_for_the_users_own_plots():
    program = "import os; from canita.report.plotting import matplotlib;"
    program += "print(os.environ['MPLBACKEND'], matplotlib.get_backend())"
    env = os.environ | {"MPLBACKEND": "pdf"}
    assert subprocess.check_output([sys.executable, "-c", program], env=env) == b"pdf pdf\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_standard_output_is_named_and_costs_no_result(canita, tmp_path):
    log = canita(*RUN, "--out", "run", prefix=redirected(">/dev/full"), status=1)
    assert "Error: cannot write to standard output: No space left on device" in log
    assert "Exception ignored" not in log
    assert summary(tmp_path / "run")["status"] == "finished"


@pytest.mark.parametrize(
    "redirection",
    [
        ">&- 2>&-",
        *(pytest.param(each, marks=pytest.mark.slow) for each in (">&-", "2>&-", "2>/dev/full")),
    ],
)
def test_a_run_needs_no_log_and_no_open_output(canita, tmp_path, redirection):
    canita(*RUN, "--transport", "grpc", "--out", "run", prefix=redirected(redirection))
    assert summary(tmp_path / "run")["status"] == "finished"


def test_a_reader_that_has_gone_gets_no_message():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        command = [sys.executable, "-m", "canita", "--version"]
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (1, b"")
