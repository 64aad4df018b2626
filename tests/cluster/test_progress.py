"""The runs done and the time left."""

import io
import logging
import sys

import pytest

from canita.comparison.executors.progress import Progress, showing_progress


@pytest.fixture(autouse=True)
def _logged(caplog):
    caplog.set_level(logging.INFO, "canita.comparison")


def test_the_pace_leaves_out_skipped_runs_and_the_time_between_batches(caplog):
    now = 0
    progress = Progress(lambda: now)
    now = 5000  # The wait for a first worker.
    progress.add(2, skipped=7, more=True)
    now += 60
    progress.done("a")
    now += 60
    progress.done("b", "it diverged.")
    now += 5000
    progress.add(101)
    now += 60
    progress.done("c")
    assert caplog.messages == [
        "[8/9+] a (about 60 s left, and more runs may follow)",
        "[9/9+] b: it diverged.",
        "[10/110] c (about 1.7 h left)",
    ]


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_a_bar(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress() as progress:
        progress.add(3)
        progress.done("a")
    assert ("runs 1/3" in screen.getvalue()) is terminal
