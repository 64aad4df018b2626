"""The time to read a9a repeated ten times, against scikit-learn and against a9a read once.

Run with `python benchmarks/reading.py`. a9a is found as `--data a9a` finds it.
"""

import statistics
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from canita_client.data import ReadOptions, load, named

TARGETS = {"a9a ×10 / scikit-learn": 2}


def measure(repeats: int = 3) -> dict[str, float]:
    """Return ratios of median CPU times, and of peak memory to the size of the result."""
    with tempfile.TemporaryDirectory() as folder:
        once, tenfold, decimals, table = _write_files(Path(folder))
        cases: dict[str, Callable[[], object]] = {
            "once": partial(load, once),
            "tenfold": partial(load, tenfold),
            "tenfold, scikit-learn": partial(load_svmlight_file, tenfold),
            "decimals": partial(load, decimals),
            "decimals, scikit-learn": partial(load_svmlight_file, decimals),
            "table": partial(load, table, ReadOptions(label="1")),
            "table, NumPy": partial(np.loadtxt, table, delimiter=","),
        }
        trials = [{name: _seconds(work) for name, work in cases.items()} for _ in range(repeats)]
        memory = _peak_over_result(tenfold)

    def ratio(ours: str, theirs: str) -> float:
        return statistics.median(trial[ours] / trial[theirs] for trial in trials)

    return {
        "a9a ×10 / scikit-learn": ratio("tenfold", "tenfold, scikit-learn"),
        "a9a ×10 / ten times a9a": ratio("tenfold", "once") / 10,
        "a9a ×10, peak memory / result": memory,
        "decimal values / scikit-learn": ratio("decimals", "decimals, scikit-learn"),
        "CSV / numpy.loadtxt": ratio("table", "table, NumPy"),
    }


def _write_files(folder: Path) -> list[str]:
    a9a = named.locate("a9a")
    tenfold, decimals, table = (folder / name for name in ("tenfold", "decimals", "table"))
    tenfold.write_bytes(a9a.read_bytes() * 10)
    rows = np.random.default_rng(0).standard_normal((20_000, 51)).round(6)
    dump_svmlight_file(rows[:, 1:], rows[:, 0], str(decimals))
    np.savetxt(table, rows, fmt="%.6f", delimiter=",")
    return [str(path) for path in (a9a, tenfold, decimals, table)]


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _peak_over_result(path: str) -> float:
    tracemalloc.start()
    try:
        data = load(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    matrix = data.features
    return peak / sum(a.nbytes for a in (matrix.data, matrix.indices, matrix.indptr, data.labels))


if __name__ == "__main__":
    for name, value in measure().items():
        target = f"  (target {TARGETS[name]}×)" if name in TARGETS else ""
        print(f"{name:32}{value:5.2f}×{target}")
