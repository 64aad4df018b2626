"""Loading and encoding a table of text columns, against pandas' read_csv and get_dummies."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, Trials

_COLUMNS = 20


def measure(rows: int = 1_000_000, repeats: int = 3) -> Iterator[Figure]:
    """Each trial has a process of its own. Its time and memory are those beyond the imports."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "text.csv")
        _write(path, rows)
        trials = Trials(
            {way: partial(_in_process, way, path) for way in ("canita", "pandas")}, repeats
        )
    assert trials.ratio("canita", "pandas", itemgetter("ones")) == 1, "the two encodings differ"
    for label, key, unit, at_most in (
        ("CPU time", "cpu", "s", 2),
        ("wall time", "wall", "s", 2),
        ("peak memory", "memory", "MiB", 1),
    ):
        ours, theirs = (trials.median(way, itemgetter(key)) for way in ("canita", "pandas"))
        yield Figure(
            f"{rows:,} rows of text, {label} against pandas",
            trials.ratio("canita", "pandas", itemgetter(key)),
            at_most=at_most,
            note=f"{ours:.3g} against {theirs:.3g} {unit}",
        )


def _write(path: Path, rows: int) -> None:
    """The columns have 2 to 21 levels, of about 8 characters."""
    rng = np.random.default_rng(0)
    columns = [
        np.array([f"{chr(97 + column)}level{k}" for k in range(column + 2)], object)
        for column in range(_COLUMNS)
    ]
    with path.open("w") as file:
        file.write(",".join([*(f"text{column}" for column in range(_COLUMNS)), "y"]) + "\n")
        for start in range(0, rows, 50_000):
            size = min(50_000, rows - start)
            cells = [
                rng.choice(levels, size) for levels in (*columns, np.array(["0", "1"], object))
            ]
            file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _in_process(way: str, path: Path) -> dict[str, float]:
    command = [sys.executable, "-m", __name__, way, str(path)]
    return dict(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def _peak_memory() -> float:
    """In MiB. Unlike getrusage, this does not start from the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _trial(way: str, path: str) -> None:
    if way == "pandas":
        import pandas as pd
    else:
        from canita_client.data import ReadOptions, load
        from canita_client.objective.alignment import feature_matrix, own_shape

    memory, cpu, wall = _peak_memory(), time.process_time(), time.perf_counter()
    if way == "pandas":
        terms = pd.get_dummies(pd.read_csv(path), drop_first=True)
    else:
        data = load(path, ReadOptions(label="y"))
        terms = feature_matrix(data, own_shape(data, "logistic"))
    spent = {
        "cpu": time.process_time() - cpu,
        "wall": time.perf_counter() - wall,
        "memory": _peak_memory() - memory,
    }
    ones = terms.drop(columns="y").sum().sum() if way == "pandas" else terms.sum()
    print(json.dumps(spent | {"ones": int(ones)}))


if __name__ == "__main__":
    _trial(*sys.argv[1:])
