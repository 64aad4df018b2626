"""CANITA on a9a against the newest release, which is installed from the repository's history."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path

from benchmarks.harness import Figure, Trials
from benchmarks.peers.launch import Shards
from benchmarks.processes import Group, Process, start_apart
from canita_client.data import named
from tests.release.versions import RELEASES, install

TRAINING, COMMAND = itemgetter(0), itemgetter(1)
LAYOUTS = {
    "in process": ("--transport", "inprocess"),
    "default workers": (),
    "4 processes": ("--workers", 4),
}
APART = "20 separate clients"

_Start = Callable[[Group], Process]


def measure(
    repeats: int = 9, rounds: int = 400, layouts: Sequence[str] = (*LAYOUTS, APART)
) -> Iterator[Figure]:
    version, commit = list(RELEASES.items())[-1]
    source = named.locate("a9a")
    with tempfile.TemporaryDirectory() as scratch:
        cache = Path(os.environ.get("CANITA_RELEASES_DIR", scratch))
        cache.mkdir(parents=True, exist_ok=True)
        pythons = {"today": None, version: install(commit, cache) / "venv/bin/python"}
        shards = Shards.write(source, 20, Path(scratch, "shards"))
        _run(pythons[version], partial(_together, source, 1, ()))  # This compiles its modules.
        for layout in layouts:
            if layout == APART:
                start = partial(_apart, shards, rounds // 2)
            else:
                start = partial(_together, source, rounds, LAYOUTS[layout])
            cases = {name: partial(_run, python, start) for name, python in pythons.items()}
            trials = Trials(cases, repeats)
            for part, of, most in ("training", TRAINING, 1.15), ("whole command", COMMAND, None):
                times = (f"{name} {trials.spread(name, of)} s" for name in cases)
                ratio, label = trials.ratio("today", version, of), f"{layout}, {part} / {version}"
                yield Figure(label, ratio, at_most=most, note=", ".join(times))


def _together(source: Path, rounds: int, flags: Sequence[object], group: Group) -> Process:
    return group.coordinate("run", "--data", source, "--rounds", rounds, *flags)


def _apart(shards: Shards, rounds: int, group: Group) -> Process:
    pattern = shards.files[0].with_stem("client-{}")
    return start_apart(group, len(shards.files), pattern, "--rounds", rounds)[0]


def _run(python: Path | None, start: _Start) -> tuple[float, float]:
    """Seconds of training, and of the whole command."""
    without_this_checkout = {"PYTHONSAFEPATH": "1", "PYTHONPATH": ""}
    with Group(without_this_checkout if python else {}, python) as group:
        began, run = time.monotonic(), start(group)
        group.wait_for(lambda: run.poll() == 0, every=0.01)
        return group.summary()["training_seconds"], time.monotonic() - began
