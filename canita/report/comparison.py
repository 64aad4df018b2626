"""A comparison's folder, read back, and what each cell spent to reach the target."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from canita.report.files import damaged, read_versioned
from canita.report.record import RunRecord, read_record
from canita_common.errors import InputError

MANIFEST = "comparison.json"
VERSION = 1


@dataclass(frozen=True)
class Cell:
    seed: int
    folder: str
    """Relative to the comparison's."""
    status: str
    """A run's status, or `not run`."""
    reason: str
    record: RunRecord | None
    """None unless the run finished or diverged."""

    def cost(self, column: str, loss: float) -> float:
        """`column` in the first round whose exact loss is at most that, or else infinity."""
        if self.record is None or self.status != "finished":
            return math.inf
        reached = np.flatnonzero((self.record.metrics["loss"] <= loss) & self.record.exact)
        return float(self.record.metrics[column][reached[0]]) if len(reached) else math.inf

    @property
    def final_loss(self) -> float:
        if self.record is None or self.status != "finished":
            return math.inf
        return float(self.record.metrics["loss"][-1])


@dataclass(frozen=True)
class Series:
    """The seeds of one method and compressor."""

    method: str
    compressor: str
    panel: str | None
    """The panel that shows it. None, for a method that does not compress, means every panel."""
    cells: list[Cell]

    @property
    def name(self) -> str:
        return f"{self.method} {self.compressor}" if self.panel else self.method

    @property
    def ended(self) -> list[Cell]:
        """The seeds that medians are taken over: finished or diverged, not failed or stopped."""
        return [cell for cell in self.cells if cell.record]

    @property
    def finished(self) -> list[RunRecord]:
        return [cell.record for cell in self.cells if cell.record and cell.status == "finished"]

    @property
    def trouble(self) -> str:
        counts = Counter(cell.status for cell in self.cells if cell.status != "finished")
        return ", ".join(
            status if number == len(self.cells) else f"{number} {status}"
            for status, number in counts.items()
        )

    def cost(self, column: str, loss: float) -> float | None:
        """The median over seeds, which exists if more than half of them reached the loss."""
        return _median([cell.cost(column, loss) for cell in self.ended])

    @property
    def final_loss(self) -> float | None:
        return _median([cell.final_loss for cell in self.ended])


@dataclass(frozen=True)
class Comparison:
    data: str
    loss: str
    clients: int
    command: str
    flags: dict[str, Any]
    """`canita`, `command` and these flags make a command line that repeats the comparison."""
    connections: int
    target_gap: float
    optimum: float
    """f*: the pooled solver's loss, or the lowest exact one of any cell if that is lower."""
    optimum_settled: bool
    series: list[Series]
    notes: list[str]
    """About the choice of cells."""

    @property
    def target_loss(self) -> float:
        return self.optimum + self.target_gap

    @property
    def cells(self) -> list[Cell]:
        return [cell for series in self.series for cell in series.cells]

    @property
    def unfinished(self) -> list[Cell]:
        """The runs that failed or have yet to be made. Diverging is a result."""
        return [cell for cell in self.cells if cell.record is None]


def read_comparison(folder: Path) -> Comparison:
    manifest = read_versioned(folder / MANIFEST, VERSION)
    try:
        series: dict[tuple[str, str], Series] = {}
        for entry in manifest["cells"]:
            key = (str(entry["method"]), str(entry["compressor"]))
            group = series.setdefault(key, Series(*key, entry["panel"], []))
            group.cells.append(_read_cell(folder, entry))
        finished = (record for group in series.values() for record in group.finished)
        losses = (record.metrics["loss"][record.exact] for record in finished)
        return Comparison(
            data=str(manifest["data"]),
            loss=str(manifest["loss"]),
            clients=int(manifest["clients"]),
            command=str(manifest["command"]),
            flags=dict(manifest["flags"]),
            connections=int(manifest["connections"]),
            target_gap=float(manifest["target_gap"]),
            optimum=min([float(manifest["optimum"]["loss"]), *(float(x.min()) for x in losses)]),
            optimum_settled=bool(manifest["optimum"]["settled"]),
            series=list(series.values()),
            notes=list(map(str, manifest.get("notes", ()))),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / MANIFEST, error) from None


def ended_run(folder: Path) -> RunRecord | None:
    """The run in this folder, if it finished or diverged and its files can be read."""
    try:
        record = read_record(folder)
    except InputError:
        return None
    summary, rounds = record.summary, record.metrics["round"]
    whole = len(rounds) > 0 and rounds[-1] == summary.get("rounds")
    ended = summary["status"] == "diverged" or (summary["status"] == "finished" and whole)
    return record if ended else None


def _read_cell(folder: Path, entry: dict[str, Any]) -> Cell:
    record = ended_run(folder / entry["folder"])
    if record:
        status, reason = record.summary["status"], record.summary.get("reason")
    else:
        status, reason = "failed" if entry["error"] else "not run", entry["error"]
    return Cell(int(entry["seed"]), entry["folder"], status, str(reason or ""), record)


def _median(values: list[float]) -> float | None:
    median = float(np.median(values)) if values else math.inf
    return median if math.isfinite(median) else None
