"""A comparison's table: for people, as plain data, and as CSV and LaTeX."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from canita.report import caveats, files, latex, style, units
from canita.report.choices import Choice, choices, has_theory, is_tuned, scale_text
from canita.report.comparison import Cell, Comparison, Series

FILES = RESULTS, CELLS, LATEX = ("results.csv", "cells.csv", "results.tex")

_FIRST_COSTS = {
    "rounds": "round",
    "paper_bits_up": "paper_bits_up",
    "message_bytes_up": "message_bytes_up",
    "message_bytes_total": "message_bytes",
    "seconds": "seconds",
}
"""The columns that canita 0.1 wrote too, and their keys in `RunRecord.metrics`."""
_LATER_COSTS = {
    "gradient_evaluations": "gradient_evaluations",
    "gradient_evaluations_per_client": "gradient_evaluations_per_client",
    "paper_bits_up_per_client": "paper_bits_up_per_client",
    "message_bytes_up_per_client": "message_bytes_up_per_client",
    "message_bytes_total_per_client": "message_bytes_per_client",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    """One for each of `choices`."""
    text_columns: int
    """The first so many. The others hold numbers."""


def goal(comparison: Comparison) -> str:
    """As in `a loss of 0.3`."""
    what = {"gap": "gap", "loss": "training loss", "accuracy": "test accuracy"}
    return f"a {what[comparison.target.kind]} of {comparison.target.value:g}"


def heading(comparison: Comparison, all_clients: bool = False) -> str:
    aim, whose = goal(comparison), "per client"
    if comparison.target.kind == "gap":
        aim = f"f* + {comparison.target.value:g}, where f* = {_optimum(comparison):.9g}"
    if all_clients:
        plural = "s" * (comparison.connections != 1)
        whose = f"of all clients, on {comparison.connections:,} connection{plural}"
    return f"Cost of reaching {aim}. Medians over seeds; message bytes {whose}."


def doubt(comparison: Comparison) -> str:
    """Why f* may be too high, or nothing."""
    if comparison.optimum_settled or comparison.target.kind != "gap":
        return ""
    return (
        "The pooled solver was still improving when it stopped, so f* may be too high and every "
        "gap too small. Scaling the features, or --l2, makes the problem easier."
    )


def table(comparison: Comparison, all_clients: bool = False) -> Table:
    every, target = choices(comparison), comparison.target
    up, both = (style.cost(name, all_clients).column for name in ("uplink-bytes", "total-bytes"))
    texts: dict[str, Callable[[Choice], str]] = {
        "Method": lambda c: style.printed(" ".join([c.best.method, *c.best.param])),
        "Compressor": lambda c: style.printed(c.best.compressor),
    }
    if any(series.step_scale != 1 for series in comparison.series):
        texts["Scale"] = lambda c: scale_text(c.best.step_scale) + " (edge)" * c.at_edge
    texts["Reached"] = lambda c: _share_reached(comparison, c.best)
    numbers: dict[str, Callable[[Choice], str]] = {
        "Rounds": lambda c: _rounds(comparison, c.best),
        "Up": lambda c: units.size(c.best.cost(up, target)),
        "Up + down": lambda c: units.size(c.best.cost(both, target)),
        "Time": lambda c: units.duration(c.best.cost("seconds", target)),
        f"Final {target.kind}": lambda c: _final(comparison, c.best),
    }
    if is_tuned(comparison) and any(choice.theory for choice in every):

        def at_one(column: str, show: Callable[[float | None], str]) -> Callable[[Choice], str]:
            return lambda c: show(c.theory.cost(column, target) if c.theory else None)

        name = "Theory" if has_theory(comparison) else "Scale 1"
        numbers[f"{name}: rounds"] = at_one("round", units.count)
        numbers[f"{name}: up"] = at_one(up, units.size)
    columns = texts | numbers
    return Table([*columns], [[cell(c) for cell in columns.values()] for c in every], len(texts))


def text(comparison: Comparison, all_clients: bool = False) -> str:
    header, lines, text_columns = table(comparison, all_clients)
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    aligned = (
        "  ".join(
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in (header, *lines)
    )
    remarks = [doubt(comparison), *caveats.of_comparison(comparison)]
    return "\n".join(filter(None, [heading(comparison, all_clients), *aligned, *remarks]))


def rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The lines of results.csv, each method at its best step. None stands for an empty cell."""
    return [
        {
            "method": best.method,
            "compressor": best.compressor,
            "status": best.trouble or "finished",
            "seeds": len(best.cells),
            "reached": _reached(comparison, best),
            **_first_columns(comparison, best),
            **_later_columns(comparison, best, best),
            **{
                f"theory_{name}": cost
                for name, cost in _costs(comparison, theory, _FIRST_COSTS | _LATER_COSTS).items()
            },
        }
        for best, theory, _ in choices(comparison)
    ]


def cell_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """The lines of cells.csv: every seed at every step scale."""
    return [
        {
            "method": series.method,
            "compressor": series.compressor,
            "seed": cell.seed,
            "status": cell.status,
            **_first_columns(comparison, cell),
            "folder": cell.folder,
            **_later_columns(comparison, series, cell),
        }
        for series in comparison.series
        for cell in series.cells
    ]


def write_csv(comparison: Comparison, folder: Path, all_clients: bool = False) -> None:
    """Write `FILES`. Only the LaTeX table depends on `all_clients`; the others have both."""
    files.write_csv(folder / RESULTS, rows(comparison))
    files.write_csv(folder / CELLS, cell_rows(comparison))
    said = [heading(comparison, all_clients), doubt(comparison), *caveats.of_comparison(comparison)]
    comment = "\n".join(filter(None, said))
    files.write(folder / LATEX, latex.table(*table(comparison, all_clients), comment))


def _first_columns(comparison: Comparison, runs: Series | Cell) -> dict[str, float | None]:
    known, loss = comparison.has_optimum, _finite(runs.final_loss)
    return _costs(comparison, runs, _FIRST_COSTS) | {
        "final_gap": loss - comparison.optimum if known and loss is not None else None,
        "target_gap": comparison.target.value if comparison.target.kind == "gap" else None,
        "optimum": comparison.optimum if known else None,
    }


def _later_columns(comparison: Comparison, series: Series, runs: Series | Cell) -> dict[str, Any]:
    target = comparison.target
    by_accuracy = target.kind == "accuracy"
    return {
        "step_scale": series.step_scale,
        "param": " ".join(series.param),
        **_costs(comparison, runs, _LATER_COSTS),
        "final_loss": _finite(runs.final_loss),
        "final_accuracy": _finite(runs.final_accuracy),
        "target_loss": None if by_accuracy else target.level,
        "target_accuracy": target.level if by_accuracy else None,
    }


def _costs(
    comparison: Comparison, runs: Series | Cell | None, columns: dict[str, str]
) -> dict[str, float | None]:
    target = comparison.target
    return {k: _finite(runs.cost(key, target)) if runs else None for k, key in columns.items()}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _optimum(comparison: Comparison) -> float:
    # Separable data has the infimum 0, which the solver reports as something like 3e-17.
    return 0.0 if abs(comparison.optimum) < 1e-9 * comparison.target_gap else comparison.optimum


def _reached(comparison: Comparison, series: Series) -> int:
    return sum(math.isfinite(cell.cost("round", comparison.target)) for cell in series.cells)


def _share_reached(comparison: Comparison, series: Series) -> str:
    share = f"{_reached(comparison, series)}/{len(series.cells)}"
    return f"{share} ({series.trouble})" if series.trouble else share


def _rounds(comparison: Comparison, series: Series) -> str:
    """The median, and the range of the seeds if they differ."""
    rounds = units.count(series.cost("round", comparison.target))
    each = [cell.cost("round", comparison.target) for cell in series.ended]
    if rounds != units.MISSING and min(each) < max(each):
        most = units.count(max(each)) if math.isfinite(max(each)) else "never"
        rounds += f" ({units.count(min(each))}–{most})"
    return rounds


def _final(comparison: Comparison, series: Series) -> str:
    kind = comparison.target.kind
    value = series.final_accuracy if kind == "accuracy" else series.final_loss
    if value is None:
        return units.MISSING
    return f"{value - comparison.optimum:.1e}" if kind == "gap" else f"{value:#.4g}"
