"""A comparison's folder, read back: what each cell spent to reach the target, and which won."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from canita.report.files import damaged, read_versioned
from canita.report.record import RunRecord, read_record
from canita_common.errors import InputError

MANIFEST = "comparison.json"
VERSION = 2
"""Version 1 had one step scale for all cells, no parameters, and no runs that were stopped."""


@dataclass(frozen=True)
class Target:
    kind: Literal["gap", "loss", "accuracy"]
    value: float
    """As the user gave it."""
    level: float
    """The loss or test accuracy to reach. For a gap, that is f* plus `value`."""

    @property
    def column(self) -> str:
        return "test_accuracy" if self.kind == "accuracy" else "loss"

    def is_met(self, value: Any, exact: Any) -> Any:
        """For one value of `column`, or an array. A loss counts only if it is no estimate."""
        return value >= self.level if self.kind == "accuracy" else (value <= self.level) & exact

    def arrival(self, record: RunRecord) -> int | None:
        """The first row that meets it."""
        rows = np.flatnonzero(self.is_met(record.metrics[self.column], record.exact))
        return int(rows[0]) if len(rows) else None


@dataclass(frozen=True)
class Cell:
    seed: int
    folder: str
    """Relative to the comparison's."""
    status: str
    """`finished`, `diverged`, `stopped` early by the search for a step, `failed` or `not run`.

    Or `raised`, if the method raised an exception at a scale that only the search chose.
    """
    reason: str
    record: RunRecord | None
    """None if it failed, raised or was not run. If it was stopped, the metrics up to then."""

    def cost(self, column: str, target: Target | float) -> float:
        """`column` in the first round that meets the target, or infinity. A number is a loss."""
        if self.record is None or self.status == "diverged":
            return math.inf
        goal = target if isinstance(target, Target) else Target("loss", target, target)
        row = goal.arrival(self.record)
        return math.inf if row is None else float(self.record.metrics[column][row])

    def least_rounds(self, target: Target) -> float:
        """The rounds to the target. If it was stopped short of that, the fewest still possible."""
        rounds = self.cost("round", target)
        if self.record and self.status == "stopped" and rounds == math.inf:
            return float(self.record.metrics["round"][-1]) + 1
        return rounds

    def ends_worse(self, target: Target) -> bool:
        """Whether it finished short of the target and above its first loss, as if diverging."""
        if self.record is None or self.status != "finished":
            return False
        end = self.final_accuracy if target.kind == "accuracy" else self.final_loss
        return self.final_loss > self.record.metrics["loss"][0] and not target.is_met(end, True)

    @property
    def final_loss(self) -> float:
        if self.record is None or self.status != "finished":
            return math.inf
        return float(self.record.metrics["loss"][-1])

    @property
    def final_accuracy(self) -> float:
        """On the test rows. Minus infinity unless the run finished and has one."""
        finished = self.record.summary if self.record and self.status == "finished" else {}
        accuracy = finished.get("test", {}).get("accuracy")
        return -math.inf if accuracy is None else float(accuracy)


@dataclass(frozen=True)
class Series:
    """The seeds of one method and compressor, with one step scale and one set of parameters."""

    method: str
    compressor: str
    panel: str | None
    """The panel that shows it. None, for a method that does not compress, means every panel."""
    cells: list[Cell]
    step_scale: float = 1.0
    param: tuple[str, ...] = ()
    """Each NAME=VALUE."""
    is_best: bool = False
    """Whether it won among several step scales. A scale at which a seed diverged never does."""

    @property
    def group(self) -> tuple[str, str, tuple[str, ...]]:
        """Equal for the series that differ in their step scale alone."""
        return self.method, self.compressor, self.param

    @property
    def name(self) -> str:
        """That of its group."""
        return " ".join([self.method, *[self.compressor] * bool(self.panel), *self.param])

    @property
    def is_theory(self) -> bool:
        """Whether its step is the method's own, or else `--lr` as it was given."""
        return self.step_scale == 1

    @property
    def stopped(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.status == "stopped"]

    @property
    def ended(self) -> list[Cell]:
        """The seeds that medians are taken over: all but those that failed or were not run."""
        return [cell for cell in self.cells if cell.record]

    @property
    def finished(self) -> list[RunRecord]:
        return [cell.record for cell in self.cells if cell.record and cell.status == "finished"]

    @property
    def trouble(self) -> str:
        counts = Counter(c.status for c in self.cells if c.status not in ("finished", "stopped"))
        return ", ".join(
            status if number == len(self.cells) else f"{number} {status}"
            for status, number in counts.items()
        )

    def cost(self, column: str, target: Target | float) -> float | None:
        """The median over seeds, which exists if more than half of them reached the target."""
        return _median([cell.cost(column, target) for cell in self.ended])

    def arrives(self, target: Target) -> bool:
        """Whether every seed reached the target."""
        return all(cell.cost("round", target) < math.inf for cell in self.cells)

    @property
    def final_loss(self) -> float | None:
        return _median([cell.final_loss for cell in self.ended])

    @property
    def final_accuracy(self) -> float | None:
        return _median([cell.final_accuracy for cell in self.ended])

    def least_rounds(self, target: Target) -> float:
        """The round by which more than half of the seeds have arrived, at the earliest."""
        return _of_majority([cell.least_rounds(target) for cell in self.cells])

    def standing(self, target: Target) -> tuple[float, ...]:
        """The lowest of a group wins. Stopped runs count as the best that they might still be."""
        nearest_theory = (abs(math.log2(self.step_scale)), self.step_scale)
        if self.trouble:
            return (3, self.step_scale)
        if any(cell.ends_worse(target) for cell in self.cells):
            return (2, self.step_scale)
        if all(cell.least_rounds(target) < math.inf for cell in self.cells):
            return (0, self.least_rounds(target), *nearest_theory)
        if self.stopped:
            return (1, -math.inf, -math.inf, -math.inf, *nearest_theory)
        errors = [-cell.final_accuracy if target.kind == "accuracy" else 0 for cell in self.cells]
        losses = [cell.final_loss for cell in self.cells]
        ends = (_of_majority(errors), _of_majority(losses))
        return (1, self.least_rounds(target), *ends, *nearest_theory)


@dataclass(frozen=True)
class Comparison:
    folder: Path
    data: str
    loss: str
    clients: int
    command: str
    flags: dict[str, Any]
    """`canita`, `command` and these flags make a command line that repeats the comparison."""
    connections: int
    target: Target
    target_gap: float
    optimum: float
    """f*: the pooled solver's loss, or the lowest exact one of any cell if that is lower."""
    optimum_settled: bool
    has_optimum: bool
    """False for a network, whose `optimum` is 0."""
    groups: list[list[Series]]
    """The series that differ in their step scale alone, from the smallest scale."""
    tuning: str
    """How the best step scales were chosen, or nothing if there was no choice."""
    notes: list[str]
    """About the choice of cells."""

    @property
    def target_loss(self) -> float:
        return self.optimum + self.target_gap

    @property
    def series(self) -> list[Series]:
        return [series for group in self.groups for series in group]

    @property
    def shown(self) -> list[Series]:
        """Of each group, theory's step and then the best. If it has neither, its smallest scale."""
        shown = []
        for group in self.groups:
            chosen = [series for series in group if series.is_theory or series.is_best]
            shown += sorted(chosen, key=lambda series: series.is_best) or group[:1]
        return shown

    @property
    def cells(self) -> list[Cell]:
        return [cell for series in self.series for cell in series.cells]

    @property
    def unfinished(self) -> list[Cell]:
        """The runs that failed or have yet to be made. A step that is too large is a result."""
        return [cell for cell in self.cells if cell.status in ("failed", "not run")]


def read_comparison(folder: Path) -> Comparison:
    manifest = read_versioned(folder / MANIFEST, VERSION)
    try:
        return assemble(folder, manifest, [read_cell(folder, entry) for entry in manifest["cells"]])
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / MANIFEST, error) from None


def assemble(folder: Path, manifest: Mapping[str, Any], cells: Sequence[Cell]) -> Comparison:
    """`cells` are those that the manifest lists, in its order."""
    flags = dict(manifest["flags"])
    groups: dict[object, dict[float, Series]] = {}
    for entry, cell in zip(manifest["cells"], cells, strict=True):
        scale = float(entry.get("step_scale") or flags.get("step_scale", 1))
        param = tuple(map(str, entry.get("param", ())))
        new = Series(
            str(entry["method"]), str(entry["compressor"]), entry["panel"], [], scale, param
        )
        groups.setdefault(new.group, {}).setdefault(scale, new).cells.append(cell)

    finished = (cell.record for cell in cells if cell.record and cell.status == "finished")
    lowest = (float(record.metrics["loss"][record.exact].min()) for record in finished)
    optimum, gap = min([float(manifest["optimum"]["loss"]), *lowest]), float(manifest["target_gap"])
    has_optimum = not flags.get("model")
    target = Target("gap", gap, optimum + gap) if has_optimum else Target("loss", gap, gap)
    if (accuracy := manifest.get("target_accuracy")) is not None:
        target = Target("accuracy", float(accuracy), float(accuracy))
    return Comparison(
        folder=folder,
        data=str(manifest["data"]),
        loss=str(manifest["loss"]),
        clients=int(manifest["clients"]),
        command=str(manifest["command"]),
        flags=flags,
        connections=int(manifest["connections"]),
        target=target,
        target_gap=gap,
        optimum=optimum,
        optimum_settled=bool(manifest["optimum"]["settled"]),
        has_optimum=has_optimum,
        groups=[_with_best(by_scale, target) for by_scale in groups.values()],
        tuning=str(manifest.get("tuning", "")),
        notes=list(map(str, manifest.get("notes", ()))),
    )


def _with_best(by_scale: Mapping[float, Series], target: Target) -> list[Series]:
    group = [by_scale[scale] for scale in sorted(by_scale)]
    first = min(group, key=lambda series: series.standing(target))
    wins = len(group) > 1 and not first.trouble
    return [replace(series, is_best=wins and series is first) for series in group]


def read_cell(folder: Path, entry: Mapping[str, Any]) -> Cell:
    """A stopped cell is cut where the manifest says, even if its folder holds more by now."""
    seed, subfolder, stop = int(entry["seed"]), entry["folder"], entry.get("stopped_at")
    record = stored_run(folder / subfolder)
    if record and stop is not None and (record.metrics["round"] > stop).any():
        kept = record.metrics["round"] <= stop
        metrics = {name: values[kept] for name, values in record.metrics.items()}
        reason = f"it was stopped early, after round {stop:,}"
        return Cell(seed, subfolder, "stopped", reason, replace(record, metrics=metrics))
    if record and has_ended(record):
        summary = record.summary
        return Cell(seed, subfolder, summary["status"], str(summary.get("reason") or ""), record)
    error = entry["error"]
    status = "raised" if entry.get("raised") else "failed" if error else "not run"
    return Cell(seed, subfolder, status, str(error or ""), None)


def stored_run(folder: Path) -> RunRecord | None:
    """The run in this folder, if its files can be read."""
    try:
        return read_record(folder)
    except InputError:
        return None


def has_ended(record: RunRecord) -> bool:
    """Whether the run diverged, or finished and has all its rounds."""
    summary, rounds = record.summary, record.metrics["round"]
    whole = len(rounds) > 0 and rounds[-1] == summary.get("rounds")
    return bool(summary["status"] == "diverged" or (summary["status"] == "finished" and whole))


def _median(values: list[float]) -> float | None:
    median = float(np.median(values)) if values else math.inf
    return median if math.isfinite(median) else None


def _of_majority(values: list[float]) -> float:
    """The median, or the higher of the two in the middle. One low value cannot pull it down."""
    return sorted(values)[len(values) // 2]
