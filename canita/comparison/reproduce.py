"""The experiments of the CANITA paper: its Figures 1 to 3."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from canita.comparison import grid, sweep
from canita.comparison.executors.processes import in_processes
from canita.report import files, remove_report, reproduction_page, results
from canita.report.claims import COMPRESSORS, METHODS
from canita.report.comparison import read_comparison
from canita_client.data import load
from canita_common.errors import RunError

_CLIENTS = 20
_TARGET_GAP = 1e-3


def run(
    datasets: Sequence[str], rounds: int, seeds: Sequence[int], folder: Path, jobs: int
) -> None:
    """Run a comparison on each data set, in a folder of its name."""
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
    manifest = {
        "format_version": reproduction_page.VERSION,
        "datasets": list(loaded),
        "flags": {"datasets": ",".join(loaded), "rounds": rounds, "seed": listed},
    }
    with sweep.claim(folder, reproduction_page.MANIFEST):
        files.write(folder / reproduction_page.MANIFEST, json.dumps(manifest, indent=2) + "\n")
        remove_report(folder)  # The tables are about to change, and the command may stop early.
        for name, data in loaded.items():
            flags = {"datasets": name, "rounds": rounds, "seed": listed}
            setting = sweep.Setting(connections=_CLIENTS)
            part = sweep.Sweep(
                cells, data, setting, _TARGET_GAP, "reproduce", flags, {"data": name}
            )
            sweep.run(part, folder / name, partial(in_processes, jobs))
            comparison = read_comparison(folder / name)
            remove_report(folder / name)
            results.write_csv(comparison, folder / name)
            for series in comparison.series:
                if series.trouble:
                    raise RunError(
                        f"On {name}, {series.name}: {series.trouble}. The log above says why. "
                        "The same command goes on from the runs that finished."
                    )
