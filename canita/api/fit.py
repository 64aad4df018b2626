"""`canita.fit`."""

import os
import signal
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from canita.api.objects import Objects, assignments
from canita.local import run_local
from canita.model.trained import Model
from canita.report import write_run_report
from canita_client.data import Dataset, ReadOptions
from canita_client.data.arrays import warn_if_indexes_differ
from canita_client.data.column_labels import match_columns
from canita_client.data.frames import from_memory, names_column
from canita_client.data.held_out import with_test_rows
from canita_client.data.options import Purpose
from canita_client.objective.problem import Objective
from canita_common.coefficients import COLUMNS
from canita_common.compressors import Compressor
from canita_common.errors import ConvergenceWarning, InputError, Interrupted
from canita_common.methods import Method
from canita_server.options import Options, automatic
from canita_server.results import Row, columns
from canita_server.storage import model_file
from canita_server.storage.folder import MODEL, read_rows


@dataclass(frozen=True)
class Result:
    model: Model
    history: dict[str, NDArray[Any]] = field(repr=False)
    """The columns of metrics.csv, with an entry per round from round 0."""
    summary: dict[str, Any] = field(repr=False)
    """The content of summary.json."""

    @property
    def converged(self) -> bool:
        """Whether there is evidence that the model is near the optimum."""
        return bool(self.summary.get("converged"))

    @property
    def coefficients(self) -> dict[str, NDArray[Any]] | None:
        """The columns of coefficients.csv, with NaN for an empty cell, if the run has a table."""
        terms = self.summary.get("table", {}).get("terms")
        kinds = {name: str if name in ("term", "note") else float for name in COLUMNS}
        return {n: np.array([t[n] for t in terms], kinds[n]) for n in COLUMNS} if terms else None


class _Default:
    """Marks a default, so that it can be told from the same value given by the caller."""


class _DefaultInt(_Default, int):
    pass


class _DefaultText(_Default, str):
    pass


_DEFAULT_METHOD = _DefaultText(Options.method)
_DEFAULT_ROUNDS = _DefaultInt(Options.rounds)
_DEFAULT_INTERCEPT: Any = _DefaultInt(Options.intercept)


def fit(
    X: Any,
    y: Any = None,
    *,
    auto: bool = False,
    clients: int | None = None,
    method: str | Method | type[Method] = _DEFAULT_METHOD,
    compressor: str | Compressor | None = None,
    loss: str | Objective = Options.loss,
    model: str | Callable[[], Any] | None = None,
    l2: float = Options.l2,
    intercept: bool = _DEFAULT_INTERCEPT,
    rounds: int = _DEFAULT_ROUNDS,
    target_loss: float | None = None,
    tol: float | None = None,
    partition: str = Options.partition,
    participation: float = Options.participation,
    seed: int = Options.seed,
    omega: float | None = None,
    smoothness: float | None = None,
    step_scale: float = Options.step_scale,
    param: Mapping[str, Any] | None = None,
    downlink: str | Compressor | None = None,
    lr: float | None = None,
    local_steps: int | None = None,
    local_epochs: int | None = None,
    batch_size: int | None = None,
    standard_errors: bool | None = None,
    test: Any = None,
    holdout: float | None = None,
    test_every: int | None = None,
    ignore: Any = None,
    categorical: Any = None,
    missing: Literal["drop", "mean", "refuse"] | None = None,
    positive: Any = None,
    weights: Any = None,
    offset: Any = None,
    transport: str = "inprocess",
    workers: int | None = None,
    device: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Train a federation on this machine. The keywords are the options of `canita run`.

    `X` is an array, a sparse matrix or a data frame whose rows are divided among `clients` (20 by
    default), or else a list with one `(X, y)` pair per client. `method`, `loss`, `compressor` and
    `downlink` also take your own objects, and `param` is a dictionary. Nothing is written unless
    `out` names a folder.

    `model` is a function that returns a `torch.nn.Module`, which is then trained in place of a
    linear model. A module itself is copied, and its weights are the first ones.

    A data frame is read as a file is: its text columns are categories, and rows with gaps are
    dropped. `ignore`, `categorical` and `positive` take one value or a list. `weights` and `offset`
    name a column, or hold a number for each row: with pairs, an array for each client.

    `test` is an `(X, y)` pair, or a list with one for each client's pair. Its weights and offsets
    are columns of the same names, or else follow as `(X, y, weights, offset)`.

    Raises InputError for bad options or data, and RunError if the run fails or diverges.
    Warns with ConvergenceWarning if the run has not converged, unless `rounds` or `target_loss`
    said when to stop.
    """
    read = ReadOptions(ignore=ignore, categorical=categorical, missing=missing, positive=positive)
    data, column_labels = _read(X, y, clients, read, weights, offset)
    data = _with_tests(data, test, holdout, read, weights, offset)
    clients = Options.clients if clients is None else clients
    objects = Objects()
    open_to_auto: dict[str, Any] = {
        "method": method if method is _DEFAULT_METHOD else objects.method(method),
        "intercept": intercept,
        "rounds": rounds,
        "tol": tol,
        "batch_size": batch_size,
        "standard_errors": standard_errors,
        "model": objects.model(model),
        "compressor": objects.compressor(compressor, "compressor"),
        "downlink": objects.compressor(downlink, "downlink"),
        "smoothness": smoothness,
        "lr": lr,
        "local_steps": local_steps,
        "local_epochs": local_epochs,
    }
    given = {k: v for k, v in open_to_auto.items() if not isinstance(v, _Default | None)}
    options = Options(
        **given,
        **automatic(given) if auto else {},
        param=assignments(method, param),
        loss=objects.loss(loss),
        l2=l2,
        clients=len(data) if isinstance(data, list) else clients,
        target_loss=target_loss,
        partition=partition,
        participation=participation,
        seed=seed,
        omega=omega,
        step_scale=step_scale,
        test_every=test_every,
    )
    folder, rows = None if out is None else Path(out), list[Row]()
    try:
        outcome = run_local(
            options,
            data,
            out=folder,
            resume=resume,
            transport=transport,
            workers=workers,
            device=device,
            objects=objects.found,
            invocation={"command": "fit"},
            on_row=rows.append,
        )
    except Interrupted as stopped:  # The checkpoint is written: now do what the signal would have.
        signal.raise_signal(stopped.signal)
        raise
    assert outcome.model is not None
    # The server knows these columns by position alone, so their labels are added here.
    stored = replace(outcome.model, column_labels=column_labels)
    if folder:
        if column_labels:
            model_file.save(stored, folder / MODEL)
        write_run_report(folder)
        rows = read_rows(folder)
    history = {
        name: np.array([getattr(row, name) for row in rows], float if "test" in name else None)
        for name in columns(options.batch_size, options.test_every)
    }
    result = Result(Model(stored, model), history, outcome.summary)
    if not result.converged and rounds is _DEFAULT_ROUNDS and target_loss is None:
        advice = result.summary["advice"] or "The model is not known to be near the optimum."
        warnings.warn(advice, ConvergenceWarning, stacklevel=2)
    return result


def _read(
    X: Any, y: Any, clients: int | None, read: ReadOptions, weights: Any, offset: Any
) -> tuple[Dataset | list[Dataset], tuple[str, ...]]:
    """The data, whole or by client, and the labels of the model's columns if they are no names."""
    if y is not None:
        data = _dataset(X, y, "the data", read, weights, offset)
        return data, data.column_labels
    listed = isinstance(X, list | tuple) and len(X) > 0
    if not (listed and all(isinstance(p, list | tuple) and len(p) == 2 for p in X)):
        raise InputError("fit needs labels. Call fit(X, y), or fit([(X0, y0), (X1, y1), ...]).")
    if clients not in (None, len(X)):
        raise InputError(f"clients={clients}, but there are {len(X)} (X, y) pairs. Leave it out.")
    if any(labels is None for _, labels in X):
        raise InputError("a client's y is None. Every client needs labels.")
    parts = []
    weights, offset = _by_client(weights, "weights", len(X)), _by_client(offset, "offset", len(X))
    for i, (rows, labels) in enumerate(X):  # A comprehension would add a frame to the warning.
        parts.append(_dataset(rows, labels, f"client {i}", read, weights[i], offset[i]))
    first = next((part for part in parts if part.column_labels), None)
    if first is None:
        return parts, ()
    if array := next((part for part in parts if not (part.column_labels or part.names)), None):
        match_columns(first, (), array.source)  # Only to warn if position is a doubtful guide.
    labels = first.column_labels
    return [match_columns(p, labels, first.source) if p.column_labels else p for p in parts], labels


def _with_tests(
    data: Dataset | list[Dataset], test: Any, holdout: float | None, read: ReadOptions, *named: Any
) -> Dataset | list[Dataset]:
    """`named` are the weights and the offset of training, which may be names of columns."""

    def is_set(value: Any) -> bool:
        return isinstance(value, list | tuple) and 2 <= len(value) <= 4 and value[1] is not None

    def read_test(given: Any, purpose: Purpose) -> Dataset:
        X, y, *own = given
        usual = [value if names_column(value) else None for value in named]
        return from_memory(X, y, "the test data", read, purpose, *own, *usual[len(own) :])

    several = isinstance(test, list) and all(isinstance(each, tuple) for each in test)
    tests = [] if test is None else test if several else [test]
    if not all(map(is_set, tests)):
        raise InputError("test must be (X, y), or a list with such a tuple for each client's pair.")
    sites = with_test_rows(data if isinstance(data, list) else [data], tests, holdout, read_test)
    return sites if isinstance(data, list) else sites[0]


def _by_client(value: Any, name: str, clients: int) -> list[Any]:
    if value is None or names_column(value):
        return [value] * clients
    if not isinstance(value, list | tuple) or len(value) != clients:
        raise InputError(
            f"with {clients} (X, y) pairs, {name} must name a column, or be a list of "
            f"{clients} arrays."
        )
    return list(value)


def _dataset(X: Any, y: Any, source: str, read: ReadOptions, weights: Any, offset: Any) -> Dataset:
    data = from_memory(X, y, source, read, weights=weights, offset=offset)
    warn_if_indexes_differ(X, y, source, stacklevel=4)
    return data
