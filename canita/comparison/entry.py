"""A whole comparison, for the command and for Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from canita.comparison import grid, names, sweep
from canita.comparison.executors import Executor
from canita.comparison.request import Request
from canita.local.launch import holding
from canita.report import results
from canita.report.comparison import Comparison
from canita_client.data.dataset import Dataset
from canita_client.local_data import LocalData
from canita_common.errors import InputError, RunError
from canita_common.rounds import released
from canita_server.options import Options


def compare(
    request: Request,
    data: Dataset | Sequence[Dataset],
    executor: Executor,
    out: Path | None = None,
    data_flags: Mapping[str, Any] | None = None,
) -> Comparison:
    """Make the runs that the folder lacks, and write the tables. Nothing is drawn.

    `data` is shared out among the clients, or else has a data set for each. `data_flags` are those
    with which `canita run` would read it.
    """
    rows, planned = _checked(request, data), request.planned
    if not request.methods:
        planned = grid.without_long_rounds(planned, rows.data, request.objects)
    data_flags = dict(data_flags or {})
    # A run's summary lists several --data under another name.
    flags = {"data" if name == "files" else name: value for name, value in data_flags.items()}
    work = sweep.Sweep(
        planned.cells,
        rows,
        request.setting,
        request.target_gap,
        "compare",
        flags | request.flags,
        data_flags,
        notes=planned.notes,
        target_accuracy=request.target_accuracy,
        scales=request.step_scales if len(request.step_scales) > 1 else (),
        tune=request.tune,
        objects=request.objects,
    )
    comparison = sweep.run(work, out or _default_folder(work), executor)
    results.write_csv(comparison, comparison.folder)
    return comparison


def failures(comparison: Comparison) -> str:
    """How many runs failed and why the first did, or nothing if none did."""
    if not (failed := comparison.unfinished):
        return ""
    return f"{len(failed)} of {len(comparison.cells)} runs failed. {failed[0].reason}"


def require_finished(comparison: Comparison) -> None:
    if message := failures(comparison):
        raise RunError(f"{message} The same command tries those runs again.")


def _checked(request: Request, data: Dataset | Sequence[Dataset]) -> LocalData:
    """Faults of the data are refused here, and not by every cell."""
    cell = request.planned.cells[0]
    if not isinstance(data, Dataset):
        each = f"each of the {len(data)} data sets is one client"
        if cell.clients != len(data):
            raise InputError(f"--clients is {cell.clients}, but {each}. Leave out --clients.")
        if cell.partition != Options.partition:
            raise InputError(
                f"--partition {cell.partition} divides one data set, but {each}. Leave it out."
            )
    rows = holding(cell, data)
    if cell.test_every and not rows.data.tests:
        flag = "--target-accuracy" if request.target_accuracy else "--test-every"
        raise InputError(f"{flag} has nothing to score. Add --test or --holdout.")
    return rows


def _default_folder(work: sweep.Sweep) -> Path:
    """Named by the data and the flags, so that a repeated command finds its finished runs."""
    flags = names.without_later_defaults(work.flags) | {"target_gap": None}
    if not flags.get("methods"):  # The name that 0.1.0 gave to a comparison of every method.
        first = (cell.method for cell in work.cells if cell.method in released.METHODS)
        flags["methods"] = ",".join(dict.fromkeys(first))
    key = names.fingerprint(names.data_digest(work.rows), flags)
    return Path("runs", f"compare-{names.slug(Path(work.rows.data.source).name)}-{key[:8]}")
