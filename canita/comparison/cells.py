"""The cells of a comparison's folder: what it holds of each, and making what it lacks."""

import shutil
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from canita.comparison import names, runner
from canita.comparison.executors import Batch, Job
from canita.comparison.sources import Sources
from canita.report.comparison import Cell, Target, has_ended, read_cell, stored_run
from canita_server.options import Options


@dataclass
class Entry:
    """One cell, as the manifest lists it."""

    options: Options
    panel: str | None
    """The figures' panel: the compressor as the user wrote it. None is for every panel."""
    subfolder: str
    """Its folder, within the comparison's."""
    budget: float | None = None
    """How much of the run is needed, as in `search.Trial`."""
    stopped_at: int | None = None
    error: str | None = None
    cell: Cell = field(init=False)

    def __post_init__(self) -> None:
        self.cell = Cell(self.options.seed, self.subfolder, "not run", "", None)

    def as_json(self) -> dict[str, Any]:
        return {
            "method": self.options.method,
            "compressor": self.options.uplink,
            "step_scale": self.options.step_scale,
            "param": list(self.options.param),
            "panel": self.panel,
            "seed": self.options.seed,
            "folder": self.subfolder,
            "stopped_at": self.stopped_at,
            "error": self.error and self.error.removeprefix(runner.RAISED),
            "raised": (self.error or "").startswith(runner.RAISED),
        }

    def read(self, folder: Path, target: Target) -> bool:
        """Take what is needed from the folder, and no more. Returns whether it was there.

        A folder that holds more, from an earlier comparison, thus gives the same results.
        """
        record = None if self.budget is None else stored_run(folder / self.subfolder)
        if record and self.budget is not None and len(rounds := record.metrics["round"]):
            row = target.arrival(record)
            enough = self.budget if row is None else min(self.budget, rounds[row])
            # A run that failed is made again, since its last rows may be the work of the fault.
            usable = has_ended(record) or record.summary["status"] == "interrupted"
            self.stopped_at = int(enough) if usable and enough < rounds[-1] else None
        self.cell = read_cell(folder, self.as_json())
        return self.cell.record is not None


def run_missing(
    jobs: Mapping[Path, tuple[Entry, Job]],
    batch: Batch,
    sources: Sources,
    ended: Callable[[Entry], None],
) -> None:
    """A cell that fails gets its `error`, and the rest go on."""
    for path in jobs:
        # Resuming would add the bytes of rejoining to the cell's count.
        shutil.rmtree(path, ignore_errors=True)
    with closing(batch({path: job for path, (_, job) in jobs.items()})) as ends:
        for path, error in ends:
            entry = jobs[path][0]
            if edited := sources.edited(*names.code_of(entry.options)):
                # The cell may have run the new code, and its name stands for the old.
                shutil.rmtree(path, ignore_errors=True)
                error = f"{edited} changed while the comparison ran."
            entry.error = error
            ended(entry)
