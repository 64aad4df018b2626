"""The experiments of the CANITA paper: its Figures 1 to 3."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from canita.comparison import grid, sweep
from canita.comparison.executors import Executor
from canita.comparison.request import Setting
from canita.report import files, remove_report, reproduction_page, results
from canita.report.claims import COMPRESSORS, METHODS
from canita.report.comparison import MANIFEST
from canita_client.data import load
from canita_client.local_data import LocalData
from canita_common.errors import RunError

_CLIENTS = 20
_TARGET_GAP = 1e-3


def run(
    datasets: Sequence[str],
    rounds: int,
    seeds: Sequence[int],
    folder: Path,
    executor: Executor,
    tune: bool = False,
) -> None:
    """Run a comparison on each data set, in a folder of its name, and a tuned one beside it."""
    # CANITA sends two messages a round. With twice its rounds, the others end at the same bits.
    cells = [
        options if options.method == "canita" else replace(options, rounds=2 * rounds)
        for options in grid.plan(
            {"clients": _CLIENTS, "rounds": rounds}, METHODS, COMPRESSORS, seeds
        ).cells
    ]
    # A missing data set should stop the command now, not minutes from now.
    loaded = {name: load(name) for name in datasets}
    listed = ",".join(map(str, seeds))
    flags = {"datasets": ",".join(loaded), "rounds": rounds, "seed": listed, "tune": tune}
    manifest = {
        "format_version": reproduction_page.VERSION,
        "datasets": list(loaded),
        "flags": flags,
    }
    with sweep.claim(folder, reproduction_page.MANIFEST):
        files.write(folder / reproduction_page.MANIFEST, json.dumps(manifest, indent=2) + "\n")
        remove_report(folder)  # The tables are about to change, and the command may stop early.
        for name, data in loaded.items():
            own = flags | {"datasets": name}
            part = sweep.Sweep(
                cells,
                LocalData(data),
                Setting(_CLIENTS),
                _TARGET_GAP,
                "reproduce",
                own,
                {"data": name},
            )
            _compare(name, part, folder / name, executor)
            if tune:
                tuned = folder / f"{name}-tuned"
                _share_runs(folder / name, tuned)
                _compare(name, replace(part, tune=True), tuned, executor)


def _compare(name: str, part: sweep.Sweep, folder: Path, executor: Executor) -> None:
    comparison = sweep.run(part, folder, executor)
    results.write_csv(comparison, folder)
    for series in comparison.series:
        # A step that was only tried may well diverge.
        if series.trouble and (series.is_theory or len(series.ended) < len(series.cells)):
            raise RunError(
                f"On {name}, {series.name}: {series.trouble}. The log above says why. "
                "The same command goes on from the runs that finished."
            )


def _share_runs(source: Path, target: Path) -> None:
    """The search begins with f* and theory's steps, which need not be worked out twice."""
    with sweep.claim(target, MANIFEST):
        files.write(target / MANIFEST, (source / MANIFEST).read_bytes())
        # What cannot be copied is run again.
        with suppress(OSError):
            shutil.copytree(source / "cells", target / "cells", dirs_exist_ok=True)
