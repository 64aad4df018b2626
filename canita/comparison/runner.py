"""What the process of one cell does. Its job says which cell, and how much of it is needed."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from canita.comparison.grid import own_code
from canita.local import run_local
from canita.local.link import Link
from canita.report.comparison import Target
from canita_client.data.dataset import Dataset
from canita_client.local_data import LocalData
from canita_common.errors import InputError, Interrupted, MethodError, RunError
from canita_common.extensions import Extensions
from canita_server.compatibility import Unfit
from canita_server.options import Options
from canita_server.results import Row

NO_STEP = "it has no step to scale."
"""The error of a trial whose method turns out not to read --step-scale."""

RAISED = "this scale loses: "
"""Begins the error of a trial whose method raised an exception at a scale that a search chose."""


class _StoppedEarly(Interrupted):
    """As an interruption, it leaves a folder that cannot be taken for a whole run's."""

    def __init__(self) -> None:
        RunError.__init__(self, "stopped early, as the search for a step needed no more of it.")


def make_job(
    options: Options,
    sizes: tuple[int, ...],
    target: Target,
    budget: float | None,
    choosing: bool,
    tuning: bool,
) -> dict[str, Any]:
    """`sizes` are `LocalData`'s, and `budget` a `Trial`'s. `choosing` is among several scales.

    With `tuning`, they are a search's and not the user's.
    """
    job = {"options": asdict(options), "sizes": sizes, "choosing": choosing, "tuning": tuning}
    if budget is not None:
        job["stop"] = {"target": asdict(target), "after": None if budget == math.inf else budget}
    return job


def prepare(
    invocation: Mapping[str, Any], data: Dataset, objects: Extensions | None = None
) -> Callable[[Mapping[str, Any]], None]:
    def work(job: Mapping[str, Any]) -> None:
        options = Options(**job["options"])
        try:
            with suppress(_StoppedEarly):
                run_local(
                    options,
                    LocalData(data, tuple(job["sizes"])),
                    out=Path(job["out"]),
                    invocation=invocation,
                    transport=invocation["transport"],
                    workers=invocation["workers"],
                    link=invocation["link"] and Link.parse(invocation["link"]),
                    device=invocation.get("device"),
                    objects=objects and own_code(objects),
                    on_row=_stopper(**job["stop"]) if "stop" in job else lambda row: None,
                )
        except Unfit as error:
            if job["choosing"] and options.step_scale != 1 and "--step-scale" in error.reason:
                raise InputError(NO_STEP) from None
            raise
        except (MethodError, InputError) as error:
            # What a method raises in its setup comes as an InputError that names it.
            own = isinstance(error, MethodError) or f"the method {options.method}" in str(error)
            if own and job["tuning"] and options.step_scale != 1:
                raise RunError(f"{RAISED}{error}") from None
            raise

    return work


def _stopper(target: Mapping[str, Any], after: float | None) -> Callable[[Row], None]:
    """It lets one more row come, which shows that the run would not have ended by itself."""
    goal, enough = Target(**target), False

    def watch(row: Row) -> None:
        nonlocal enough
        if enough:
            raise _StoppedEarly
        value = getattr(row, goal.column)
        arrived = value is not None and goal.is_met(value, not row.loss_is_estimate)
        enough = arrived or (after is not None and row.round >= after)

    return watch
