"""A comparison's table, for people and as CSV."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from canita.report import caveats, files, units
from canita.report.comparison import Cell, Comparison, Series
from canita_common.spreadsheet import defused

FILES = ("results.csv", "cells.csv")
HEADER = ("Method", "Compressor", "Reached", "Rounds", "Up", "Up + down", "Time", "Final gap")

_COSTS = {
    "round": "rounds",
    "paper_bits_up": "paper_bits_up",
    "message_bytes_up": "message_bytes_up",
    "message_bytes": "message_bytes_total",
    "seconds": "seconds",
}
"""Keys of `RunRecord.metrics`, and their names in the CSV files."""


def heading(comparison: Comparison) -> str:
    plural = "s" * (comparison.connections != 1)
    return (
        f"Cost of reaching f* + {comparison.target_gap:g}, where f* = {_optimum(comparison):.9g}. "
        f"Medians over seeds; message bytes on {comparison.connections:,} connection{plural}."
    )


def doubt(comparison: Comparison) -> str:
    """Why f* may be too high, or nothing."""
    if comparison.optimum_settled:
        return ""
    return (
        "The pooled solver was still improving when it stopped, so f* may be too high and every "
        "gap too small. Scaling the features, or --l2, makes the problem easier."
    )


def row(comparison: Comparison, series: Series) -> list[str]:
    """The cells under `HEADER`."""
    target = comparison.target_loss
    rounds = units.count(series.cost("round", target))
    each = [cell.cost("round", target) for cell in series.ended]
    if rounds != units.MISSING and min(each) < max(each):
        most = units.count(max(each)) if math.isfinite(max(each)) else "never"
        rounds += f" ({units.count(min(each))}–{most})"
    reached = f"{_reached(series, target)}/{len(series.cells)}"
    return [
        series.method,
        series.compressor,
        f"{reached} ({series.trouble})" if series.trouble else reached,
        rounds,
        units.size(series.cost("message_bytes_up", target)),
        units.size(series.cost("message_bytes", target)),
        units.duration(series.cost("seconds", target)),
        units.MISSING if (gap := _gap(comparison, series.final_loss)) is None else f"{gap:.1e}",
    ]


def text(comparison: Comparison) -> str:
    lines = [list(HEADER), *(row(comparison, series) for series in comparison.series)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = (
        "  ".join(
            cell.ljust(width) if column < 3 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in lines
    )
    remarks = [doubt(comparison), *caveats.of_comparison(comparison)]
    return "\n".join(filter(None, [heading(comparison), *aligned, *remarks]))


def rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The lines of results.csv. None stands for an empty cell."""
    target = comparison.target_loss
    return [
        {
            "method": series.method,
            "compressor": series.compressor,
            "status": series.trouble or "finished",
            "seeds": len(series.cells),
            "reached": _reached(series, target),
            **_outcome(comparison, series),
        }
        for series in comparison.series
    ]


def cell_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The lines of cells.csv."""
    return [
        {
            "method": series.method,
            "compressor": series.compressor,
            "seed": cell.seed,
            "status": cell.status,
            **_outcome(comparison, cell),
            "folder": cell.folder,
        }
        for series in comparison.series
        for cell in series.cells
    ]


def _outcome(comparison: Comparison, runs: Series | Cell) -> dict[str, float | None]:
    found = {name: runs.cost(column, comparison.target_loss) for column, name in _COSTS.items()}
    found["final_gap"] = _gap(comparison, runs.final_loss)
    found |= {"target_gap": comparison.target_gap, "optimum": comparison.optimum}
    return {k: v if v is not None and math.isfinite(v) else None for k, v in found.items()}


def write_csv(comparison: Comparison, folder: Path) -> None:
    """results.csv has the table's rows, and cells.csv a row for each seed."""
    for name, lines in zip(FILES, (rows(comparison), cell_rows(comparison)), strict=True):
        buffer, writing = io.StringIO(), [[*lines[0]], *([*line.values()] for line in lines)]
        csv.writer(buffer, lineterminator="\n").writerows(map(_field, row) for row in writing)
        files.write(folder / name, buffer.getvalue())


def _optimum(comparison: Comparison) -> float:
    # Separable data has the infimum 0, which the solver reports as something like 3e-17.
    return 0.0 if abs(comparison.optimum) < 1e-9 * comparison.target_gap else comparison.optimum


def _reached(series: Series, loss: float) -> int:
    return sum(math.isfinite(cell.cost("round", loss)) for cell in series.cells)


def _gap(comparison: Comparison, loss: float | None) -> float | None:
    return None if loss is None else loss - comparison.optimum


def _field(value: object) -> object:
    if isinstance(value, float):
        return "" if not math.isfinite(value) else repr(value).removesuffix(".0")
    return defused(value) if isinstance(value, str) else value
