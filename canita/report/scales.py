"""The cost of the target against the step scale, in a small panel for each method."""

import math
from collections.abc import Sequence
from typing import Any

from canita.report import layout, plotting, ticks
from canita.report.choices import Choice, scale_text
from canita.report.comparison import Series, Target
from canita.report.plotting import INK, Axes, Line2D, ticker
from canita.report.style import Axis

_IN_A_ROW = 5
_STRIP = 0.94
"""Scales with no cost are marked at this share of a panel's height, above all costs."""

_HOLLOW = {"markerfacecolor": "white", "markeredgewidth": 0.8}
_MARKS: dict[str, dict[str, Any]] = {
    "reached": {"marker": "o", "markersize": 3, "color": INK},
    "best": {"marker": "*", "markersize": 8, "color": "#D55E00", "markeredgewidth": 0},
    "best, at the edge": {"marker": "*", "markersize": 8, "color": "#D55E00", **_HOLLOW},
    "came nearest": {"marker": "D", "markersize": 3.6, "color": "#D55E00"},
    "stopped early": {"marker": "^", "markersize": 4, "color": "#0072B2", **_HOLLOW},
    "not reached": {"marker": "o", "markersize": 3.6, "color": "#555555", **_HOLLOW},
    "diverged": {"marker": "x", "markersize": 4, "color": "#B2182B"},
    "failed or not run": {"marker": "s", "markersize": 3.4, "color": "#555555"},
}


@plotting.settings()
def draw(choices: Sequence[Choice], target: Target, cost: Axis, log_y: bool) -> layout.Drawing:
    depth = math.ceil(len(choices) / _IN_A_ROW)
    across = math.ceil(len(choices) / depth)
    counts = [len(choices[start : start + across]) for start in range(0, len(choices), across)]
    grid = layout.Grid(counts, layout.COLUMN if across < 3 else layout.TEXT)
    numbers = []
    for axes, choice in zip((axes for row in grid.rows for axes in row), choices, strict=True):
        points = [_point(choice, series, target, cost) for series in choice.tried]
        axes.set_title(choice.best.name)
        _draw(axes, points, cost.column)
        numbers += points
    costs = [point[cost.column] for point in numbers if point[cost.column] is not None]
    _set_axes(grid.rows[0][0], [p["step_scale"] for p in numbers], costs, cost, log_y)
    used = {point["outcome"] for point in numbers}
    legend = {
        name: Line2D([], [], linestyle="", **mark) for name, mark in _MARKS.items() if name in used
    }
    return layout.Drawing(grid.finish("Step scale", cost.label, legend), numbers)


def _point(choice: Choice, series: Series, target: Target, cost: Axis) -> dict[str, Any]:
    """A scale has a cost only if every seed got there, since no other can win."""
    arrives = series.arrives(target)
    if any(cell.status == "diverged" for cell in series.cells):
        outcome = "diverged"
    elif series.trouble:
        outcome = "failed or not run"
    elif series.is_best:
        outcome = "best, at the edge" if choice.at_edge else "best" if arrives else "came nearest"
    else:
        outcome = "reached" if arrives else "stopped early" if series.stopped else "not reached"
    return {
        "method": series.method,
        "compressor": series.compressor,
        "param": " ".join(series.param),
        "step_scale": series.step_scale,
        "outcome": outcome,
        cost.column: series.cost(cost.column, target) if arrives else None,
    }


def _draw(axes: Axes, points: Sequence[dict[str, Any]], column: str) -> None:
    """Across is the scale's logarithm."""
    x = [math.log2(point["step_scale"]) for point in points]
    y = [math.nan if point[column] is None else point[column] for point in points]
    axes.axvline(0, color="#555555", linewidth=0.5, zorder=1)
    axes.plot(x, y, color=INK, linewidth=0.8)
    for place, height, point in zip(x, y, points, strict=True):
        mark = _MARKS[point["outcome"]]
        if math.isnan(height):
            axes.plot(place, _STRIP, transform=axes.get_xaxis_transform(), **mark)
        else:
            axes.plot(place, height, **mark)
    strip, whole = (2 * _STRIP - 1, 1), axes.transAxes
    axes.fill_between([0, 1], *strip, transform=whole, color="#EFEFEF", linewidth=0, zorder=0.6)


def _set_axes(
    axes: Axes, scales: Sequence[float], costs: Sequence[float], cost: Axis, log_y: bool
) -> None:
    first, last = math.log2(min(1, *scales)), math.log2(max(1, *scales))
    margin = 0.4 + 0.04 * (last - first)
    axes.set_xlim(first - margin, last + margin)
    axes.xaxis.set_major_locator(ticker.MultipleLocator(math.ceil((last - first + 1) / 12)))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda power, _: scale_text(2.0**power)))
    if not costs:
        axes.set(ylim=(0, 1), yticks=[])
        return
    if log_y and min(costs) > 0:
        span = max(max(costs) / min(costs), 2)
        axes.set_yscale("log")
        axes.set_ylim(min(costs) / span**0.12, min(costs) * span**1.25)
    else:
        axes.set_ylim(0, 1.25 * max(costs) or 1)
    ticks.place(axes.yaxis, cost, most=6)
    # A tick beside the strip would give its marks a cost.
    heights = (axes.transScale + axes.transLimits).transform
    kept = [tick for tick in axes.get_yticks() if 0 <= heights((0, tick))[1] < 2 * _STRIP - 1]
    axes.yaxis.set_major_locator(ticker.FixedLocator(kept))
