"""The time and memory that reading takes, against scikit-learn, NumPy and pandas."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from benchmarks import text_columns
from benchmarks.harness import Figure, Trials, cpu_seconds
from canita_client.data import ReadOptions, load, named


def measure(repeats: int = 3, text_rows: int = 1_000_000) -> Iterator[Figure]:
    """Times are CPU times. The decimal values and the CSV are 20,000 rows of 50 features."""
    with tempfile.TemporaryDirectory() as folder:
        once, tenfold, decimals, table, blanks = _write_files(Path(folder))
        works: dict[str, Callable[[], object]] = {
            "once": partial(load, once),
            "tenfold": partial(load, tenfold),
            "their tenfold": partial(load_svmlight_file, tenfold),
            "decimals": partial(load, decimals),
            "their decimals": partial(load_svmlight_file, decimals),
            "table": partial(load, table, ReadOptions(label="1")),
            "their table": partial(np.loadtxt, table, delimiter=","),
            "blanks": partial(load, blanks, ReadOptions(label="1")),
        }
        trials = Trials({name: partial(cpu_seconds, work) for name, work in works.items()}, repeats)
        memory = _peak_over_result(tenfold)

    def against_theirs(label: str, name: str, at_most: float | None = None) -> Figure:
        ratio, seconds = trials.ratio(name, f"their {name}"), trials.median(name)
        return Figure(label, ratio, at_most=at_most, note=f"{seconds:.2f} s")

    yield against_theirs("a9a ×10, against load_svmlight_file", "tenfold", at_most=2)
    yield Figure("a9a ×10, against ten times a9a", trials.ratio("tenfold", "once") / 10)
    yield Figure("a9a ×10, peak allocation against the result", memory)
    yield against_theirs("decimal values, against load_svmlight_file", "decimals")
    yield against_theirs("CSV, against numpy.loadtxt", "table")
    yield Figure("CSV with 5 million blank lines, against none", trials.ratio("blanks", "table"))
    yield from text_columns.measure(text_rows, repeats)


def _write_files(folder: Path) -> list[str]:
    a9a = named.locate("a9a")
    tenfold, decimals, table = (folder / name for name in ("tenfold", "decimals", "table"))
    tenfold.write_bytes(a9a.read_bytes() * 10)
    rows = np.random.default_rng(0).standard_normal((20_000, 51)).round(6)
    dump_svmlight_file(rows[:, 1:], rows[:, 0], str(decimals))
    np.savetxt(table, rows, fmt="%.6f", delimiter=",")
    blanks = folder / "blanks"
    blanks.write_bytes(table.read_bytes() + b"\n" * 5_000_000)
    return [str(path) for path in (a9a, tenfold, decimals, table, blanks)]


def _peak_over_result(path: str) -> float:
    tracemalloc.start()
    try:
        data = load(path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    matrix = data.features
    return peak / sum(a.nbytes for a in (matrix.data, matrix.indices, matrix.indptr, data.labels))
