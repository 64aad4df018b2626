"""CANITA on a9a against the newest release, which is installed from the repository's history."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path

from benchmarks.harness import Figure, Trials
from benchmarks.processes import Group
from canita_client.data import named
from tests.release.versions import RELEASES, install

TRAINING, COMMAND = itemgetter(0), itemgetter(1)
LAYOUTS = {
    "in process": ("--transport", "inprocess"),
    "default workers": (),
    "4 processes": ("--workers", 4),
}


def measure(repeats: int = 9, rounds: int = 400) -> Iterator[Figure]:
    version, commit = list(RELEASES.items())[-1]
    options = ("--data", named.locate("a9a"), "--rounds", rounds)
    with tempfile.TemporaryDirectory() as scratch:
        cache = Path(os.environ.get("CANITA_RELEASES_DIR", scratch))
        cache.mkdir(parents=True, exist_ok=True)
        released = install(commit, cache) / "venv/bin/python"
        _run(released, *options)  # The first run compiles the modules.
        for layout, flags in LAYOUTS.items():
            pythons = {"today": sys.executable, version: released}
            cases = {name: partial(_run, each, *options, *flags) for name, each in pythons.items()}
            trials = Trials(cases, repeats)
            for part, of, most in ("training", TRAINING, 1.15), ("whole command", COMMAND, None):
                times = (f"{name} {trials.spread(name, of)} s" for name in cases)
                ratio, label = trials.ratio("today", version, of), f"{layout}, {part} / {version}"
                yield Figure(label, ratio, at_most=most, note=", ".join(times))


def _run(python: Path | str, *options: object) -> tuple[float, float]:
    """Seconds of training, and of the whole command."""
    without_this_checkout = {"PYTHONSAFEPATH": "1", "PYTHONPATH": ""}
    with Group({} if python == sys.executable else without_this_checkout) as group:
        start, out = time.monotonic(), group.folder / "run"
        run = group.start(python, "-m", "canita", "run", "--no-report", "--out", out, *options)
        group.wait_for(lambda: run.poll() == 0, every=0.01)
        return group.summary()["training_seconds"], time.monotonic() - start
