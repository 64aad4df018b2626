"""`canita.fit`."""

import os
import signal
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from canita.api.callback import Callback, CallbackWatcher
from canita.api.data import read_data
from canita.api.objects import Objects, assignments
from canita.api.training import (
    DEFAULT_INTERCEPT,
    DEFAULT_METHOD,
    DEFAULT_ROUNDS,
    out_folder,
    training_options,
)
from canita.local import run_local
from canita.model.trained import Model
from canita.report import write_run_report
from canita_client.objective.problem import Objective
from canita_common.coefficients import COLUMNS
from canita_common.compressors import Compressor
from canita_common.errors import CanitaError, ConvergenceWarning, Interrupted
from canita_common.methods import Method
from canita_server.options import Options
from canita_server.results import Row, columns
from canita_server.run import Outcome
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


def fit(
    X: Any,
    y: Any = None,
    *,
    auto: bool = False,
    clients: int | None = None,
    method: str | Method | type[Method] = DEFAULT_METHOD,
    compressor: str | Compressor | None = None,
    loss: str | Objective = Options.loss,
    model: str | Callable[[], Any] | None = None,
    l2: float = Options.l2,
    intercept: bool = DEFAULT_INTERCEPT,
    rounds: int = DEFAULT_ROUNDS,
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
    callback: Callback | None = None,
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

    `callback(row, point)` gets each round's filled cells of metrics.csv as a dictionary, and a copy
    of the model that has this loss: a flat vector, or a network's tensors by name. If it returns
    True, the run ends with that model. If it raises, the run is saved, and `fit` raises the same.

    Raises InputError for bad options or data, and RunError if the run fails or diverges.
    Warns with ConvergenceWarning if the run has not converged, unless `rounds`, `target_loss` or
    the callback said when to stop.
    """
    arguments = dict(locals())
    watcher = None if callback is None else CallbackWatcher(callback)
    data, column_labels = read_data("fit", arguments)
    objects = Objects()
    arguments["param"] = assignments(method, param)
    options = Options(**training_options(arguments, data, objects))
    folder, rows = out_folder(out), list[Row]()
    outcome: Outcome | None = None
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
            watcher=watcher,
        )
    except CanitaError as error:
        if not (watcher and watcher.error):
            # After a signal the checkpoint is written: now do what the signal would have.
            if isinstance(error, Interrupted):
                signal.raise_signal(error.signal)
            raise
    if watcher and watcher.error:  # Out here, Python does not chain it to the run's own error.
        raise watcher.error
    assert outcome is not None
    assert outcome.model is not None
    # The server knows these columns by position alone, so their labels are added here.
    stored = replace(outcome.model, column_labels=column_labels)
    if folder:
        if column_labels:
            model_file.save(stored, folder / MODEL)
        write_run_report(folder)
        rows = read_rows(folder)
    result = Result(Model(stored, model), _history(rows, options), outcome.summary)
    told_when = rounds is not DEFAULT_ROUNDS or target_loss is not None
    if not (result.converged or told_when or (watcher and watcher.stopped)):
        advice = result.summary["advice"] or "The model is not known to be near the optimum."
        warnings.warn(advice, ConvergenceWarning, stacklevel=2)
    return result


def _history(rows: list[Row], options: Options) -> dict[str, NDArray[Any]]:
    """An empty cell is NaN."""
    names = columns(options.batch_size, options.test_every)
    cells = {name: [getattr(row, name) for row in rows] for name in names}
    return {name: np.array(own, float if None in own else None) for name, own in cells.items()}
