"""Dense rows: the time and memory of `fit`, against scikit-learn's LogisticRegression.

Times are CPU times on one core. A round or an iteration is what a longer fit takes beyond a shorter
one, divided by the steps between them. Memory is the peak of a fresh process, the rows included.
"""

import multiprocessing
import re
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Figure, Trials, cpu_seconds

_FEW, _MANY = 5, 85


def measure(rows: int = 235_000, width: int = 100, repeats: int = 3) -> Iterator[Figure]:
    X, y = _data(rows, width)
    fits = {"theirs": _theirs, **{name: partial(_ours, **how) for name, how in _TIMED.items()}}
    for fit in fits.values():  # So that no import is timed.
        fit(X[:1000], y[:1000], 1)
    with threadpool_limits(1):
        trials = Trials({name: partial(_time, fit, X, y) for name, fit in fits.items()}, repeats)
    for name in _TIMED:
        ours, theirs = (1e3 * trials.median(each, _step) for each in (name, "theirs"))
        rest, ratio = trials.median(name, _rest), trials.ratio(name, "theirs", _step)
        note = f"{ours:.1f} and {theirs:.1f} ms; {rest:.1f} s before and after the rounds"
        yield Figure(f"a round against an iteration, {name}", ratio, at_most=1.3, note=note)
    theirs = _in_fresh_process("theirs", rows, width)
    for name in _FORMS:
        ours = _in_fresh_process(name, rows, width)
        label = f"peak memory for {X.nbytes / 1e6:.0f} MB, {name}"
        note = f"{ours / theirs:.2f} times scikit-learn's {theirs:.0f} MiB for the array"
        yield Figure(label, ours, "MiB", at_most=700, note=note)


def _data(rows: int, width: int) -> tuple[Any, Any]:
    """The columns' scales differ, so that neither fit converges early."""
    random = np.random.default_rng(0)
    X = random.standard_normal((rows, width))
    y = X @ random.standard_normal(width) / width**0.5 > random.logistic(size=rows)
    X *= np.geomspace(1, 1e-3, width)
    return X, y


def _theirs(X: Any, y: Any, steps: int) -> None:
    from sklearn.linear_model import LogisticRegression

    with warnings.catch_warnings(action="ignore"):
        model = LogisticRegression(C=1e6, tol=0, max_iter=steps).fit(X, y)
    assert model.n_iter_[0] == steps


def _ours(X: Any, y: Any, steps: int, **how: Any) -> None:
    import canita

    result = canita.fit(X, y, rounds=steps, intercept=True, workers=1, **how)
    assert result.summary["rounds"] == steps or how.get("auto")


def _time(fit: Callable[..., None], X: Any, y: Any) -> tuple[float, float]:
    return cpu_seconds(partial(fit, X, y, _FEW)), cpu_seconds(partial(fit, X, y, _MANY))


def _step(seconds: tuple[float, float]) -> float:
    return (seconds[1] - seconds[0]) / (_MANY - _FEW)


def _rest(seconds: tuple[float, float]) -> float:
    return seconds[0] - _FEW * _step(seconds)


def _frame(X: Any, y: Any) -> None:
    import pandas as pd

    _ours(pd.DataFrame(X, copy=False).add_prefix("x"), y, _FEW)


def _sites(X: Any, y: Any) -> None:
    _ours(list(zip(np.array_split(X, 4), np.array_split(y, 4), strict=True)), None, _FEW)


_TIMED: dict[str, dict[str, Any]] = {
    "canita, 20 clients": {},  # It takes a second gradient in the rounds in which w has moved.
    "canita, 1 client": {"clients": 1},
    "lbfgs, 20 clients": {"method": "lbfgs"},
}
_FORMS: dict[str, Callable[[Any, Any], None]] = {
    "an array": partial(_ours, steps=_FEW),
    "auto, 1 client": partial(_ours, steps=_FEW, auto=True, clients=1),
    "4 sites' arrays": _sites,
    "a data frame": _frame,
}


def _in_fresh_process(name: str, rows: int, width: int) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_mib, name, rows, width).result()


def _peak_mib(name: str, rows: int, width: int) -> float:
    """From Linux's own count, since `getrusage` starts from the parent's peak."""
    _FORMS.get(name, partial(_theirs, steps=_FEW))(*_data(rows, width))
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
