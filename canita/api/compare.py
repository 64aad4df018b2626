"""`canita.compare`."""

import os
import signal
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

from canita.api.comparison import Comparison, from_stored
from canita.api.data import read_data
from canita.api.lists import chosen_seeds, listed, listed_assignments, plain
from canita.api.objects import Objects
from canita.api.repeats import warning_once
from canita.api.training import out_folder, training_options
from canita.comparison import entry
from canita.comparison.executors.choice import choose
from canita.comparison.request import Request
from canita.report import FigureOptions, write_report
from canita_client.objective.problem import Objective
from canita_common.compressors import Compressor
from canita_common.errors import InputError, Interrupted, RunError
from canita_common.methods import Method
from canita_server.options import Options

_Method = str | Method | type[Method]
_Compressor = str | Compressor

_VARIED = ("method", "compressor", "seed", "step_scale")
"""The fields of `Options` that `Request` takes as lists."""


def compare(
    X: Any,
    y: Any = None,
    *,
    methods: _Method | Iterable[_Method] | None = None,
    compressors: _Compressor | Iterable[_Compressor] | None = None,
    seeds: int | Iterable[int] | None = None,
    step_scales: float | Iterable[float] | None = None,
    param: Mapping[str, Any] | None = None,
    tune: bool = False,
    target_gap: float = Request.target_gap,
    target_accuracy: float | None = None,
    method: _Method | Iterable[_Method] | None = None,
    compressor: _Compressor | Iterable[_Compressor] | None = None,
    seed: int | Iterable[int] | None = None,
    step_scale: float | Iterable[float] | None = None,
    clients: int | None = None,
    loss: str | Objective = Options.loss,
    model: str | Callable[[], Any] | None = None,
    l2: float = Options.l2,
    intercept: bool = Options.intercept,
    rounds: int = Options.rounds,
    target_loss: float | None = None,
    tol: float | None = None,
    partition: str = Options.partition,
    participation: float = Options.participation,
    omega: float | None = None,
    smoothness: float | None = None,
    downlink: _Compressor | None = None,
    lr: float | None = None,
    local_steps: int | None = None,
    local_epochs: int | None = None,
    batch_size: int | None = None,
    test: Any = None,
    holdout: float | None = None,
    test_every: int | None = None,
    ignore: Any = None,
    categorical: Any = None,
    missing: Literal["drop", "mean", "refuse"] | None = None,
    positive: Any = None,
    weights: Any = None,
    offset: Any = None,
    transport: str | None = None,
    workers: int | None = None,
    link: str | None = None,
    device: str | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    figures: str | Iterable[str] | None = None,
    across: str | Iterable[str] | None = None,
    x_scale: Literal["linear", "log"] | None = None,
    y_scale: Literal["linear", "log"] | None = None,
    all_clients: bool = False,
) -> Comparison:
    """Run several methods, compressors and seeds on one problem, as `canita compare` does.

    The data and your own objects are given as to `fit`. `methods`, `compressors`, `step_scales`
    and the values in `param` are lists, or one value. `seeds` is a list, or how many. The singular
    spellings mean the same, except that `seed=4` is that one seed.

    `jobs` processes share the runs, but runs with your own objects are made in this one.
    `scheduler` is a Dask client or cluster, or its scheduler's address.

    Nothing is left on disk unless `out` names a folder. That gets the tables and the report, and
    runs that it holds already are skipped.

    Raises InputError for bad options or data, and RunError if every run fails. If only some do,
    it warns, and their `status` says so.
    """
    arguments = {name: value for name, value in locals().items() if name not in _VARIED}
    executor, out = choose(scheduler, plain(jobs)), out_folder(out)
    if not isinstance(plain(tune), int | None):
        raise InputError(f"tune is True or False, not {tune!r}. Scales go in step_scales.")
    formats, costs = listed(figures=figures), listed(across=across)
    drawing = FigureOptions(formats, costs, x_scale, y_scale, all_clients)
    if out is None and (formats or costs or x_scale or y_scale):
        raise InputError("figures are saved in a folder. Name one with out=.")
    data, _ = read_data("compare", arguments)
    objects = Objects()
    training = training_options(arguments | {"param": listed_assignments(param)}, data, objects)
    if any(isinstance(given, str) for given in (step_scales, step_scale)):
        raise InputError("step scales are numbers, as in [1, 2, 4], not a text.")
    specs = listed(compressors=compressors, compressor=compressor)
    request = Request(
        {name: plain(value) for name, value in training.items()},
        methods=[objects.method(each) for each in listed(methods=methods, method=method)],
        compressors=[objects.compressor(each, "compressor") for each in specs],
        seeds=chosen_seeds(seeds, seed),
        step_scales=listed(step_scales=step_scales, step_scale=step_scale),
        tune=bool(tune),
        target_gap=target_gap,
        target_accuracy=target_accuracy,
        transport=transport,
        workers=plain(workers),
        link=link,
        device=None if device is None else str(device),
        objects=objects.found,
    )
    try:
        with (
            TemporaryDirectory(prefix="canita-") if out is None else nullcontext(out) as folder,
            warning_once(),
        ):
            found = entry.compare(request, data, executor, Path(folder))
    except Interrupted as stopped:  # The finished runs are kept: now do what the signal would have.
        signal.raise_signal(stopped.signal)
        raise
    if message := entry.failures(found):
        if len(found.unfinished) == len(found.cells):
            raise RunError(message)
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if out is not None:
        write_report(found.folder, drawing)
    return from_stored(found, all_clients)
