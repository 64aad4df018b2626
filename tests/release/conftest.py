"""Both promises, checked against the releases themselves.

These tests reach canita only as a user can: through its commands, `canita.__all__`, its files and
the wire. They need git with the project's history, and a package index for pip.
"""

import fcntl
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.release.versions import RELEASES, Version, environment_without, in_history, install


@pytest.fixture(scope="session", params=RELEASES)
def release_home(request):
    """Installed once, by whichever worker asks first, in $CANITA_RELEASES_DIR or pytest's cache."""
    commit = RELEASES[request.param]
    if not in_history(commit):
        pytest.skip(f"needs git and a clone that has the commit {commit}")
    named = os.environ.get("CANITA_RELEASES_DIR")
    cache = Path(named).resolve() if named else request.config.cache.mkdir("releases")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return install(commit, cache)


@pytest.fixture
def release(release_home, tmp_path):
    env = environment_without("CANITA_", "PYTHON")
    with Version(release_home / "venv/bin/python", tmp_path, env) as version:
        yield version


@pytest.fixture
def today(tmp_path):
    with Version(sys.executable, tmp_path, environment_without("CANITA_")) as version:
        yield version


@pytest.fixture
def files(tmp_path):
    """Writes small data files of each kind into the folder in which the commands run."""
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((120, 4)) * [1, 3, 0.5, 1] + [0, 2, 0, -1]).round(3)
    score = X @ [1, -0.3, 1, 0] + rng.standard_normal(120) + 0.6
    words = np.where(score > 0, "yes", "no")
    kinds = np.array(["low", "middle", "high"])[np.digitize(score, [-1, 1])]

    def table(name, labels, rows=slice(None), order=(0, 1, 2, 3)):
        header = [*("abcd"[j] for j in order), "outcome"]
        lines = [header, *np.column_stack([X[:, order].astype(str), labels])[rows]]
        (tmp_path / name).write_text("".join(",".join(line) + "\n" for line in lines))

    table("words.csv", words)
    table("kinds.csv", kinds)
    table("amounts.csv", score.round(3))
    table("north.csv", words, slice(50))
    table("south.csv", words, slice(50, None), order=(2, 0, 3, 1))
    np.savez(tmp_path / "arrays.npz", X=X, y=score > 0)
    entries = (" ".join(f"{j}:{v}" for j, v in enumerate(row, 1) if v > 0) for row in X)
    lines = (f"{1 if s > 0 else -1} {row}\n" for s, row in zip(score, entries, strict=True))
    (tmp_path / "sparse.libsvm").write_text("".join(lines))
