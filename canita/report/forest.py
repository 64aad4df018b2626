"""The forest plot of a coefficient table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita.report import layout, plotting, ticks
from canita.report.findings import exponential
from canita.report.plotting import ticker
from canita.report.style import Axis

MOST_TERMS = 120
_SPAN = ("ci_low", "estimate", "ci_high")
_COLOUR = "#3F2D73"
_WIDEST = math.log(1000)
"""Ratios beyond a thousand would squeeze all others onto the line of no effect."""


@plotting.settings()
def draw(terms: Sequence[Mapping[str, Any]], ratio: str | None) -> layout.Drawing:
    """With a `ratio`, the axis is logarithmic and shows the exponentials."""
    terms = terms[:MOST_TERMS]
    spans = np.array([[term[key] for key in _SPAN] for term in terms])
    shown = spans.clip(-_WIDEST, _WIDEST) if ratio else spans
    grid = layout.NamedRows([term["term"] for term in terms])
    axes, places, (low, middle, high) = grid.axes, grid.places, shown.T
    axes.axvline(0, color="#555555", linewidth=0.6)
    axes.hlines(places, low, high, color=_COLOUR)
    inside = middle == spans[:, 1]
    axes.plot(middle[inside], places[inside], "s", color=_COLOUR, markersize=3)
    for marker, end, beyond in (("<", low, spans[:, 0] < low), (">", high, spans[:, 2] > high)):
        axes.plot(end[beyond], places[beyond], marker, color=_COLOUR, markersize=4)
    name = ratio or "estimate"
    axis = Axis(name.replace(" ", "_"), "forest", f"{name.capitalize()}, with 95% interval")
    if ratio:
        ratios = _ratio_ticks(*axes.get_xlim())
        axes.set_xticks(np.log(ratios), [f"{tick:.10g}" for tick in ratios])
    else:
        ticks.place(axes.xaxis, axis, most=6)
    columns, number = ("ci_low", axis.column, "ci_high"), exponential if ratio else float
    numbers = [
        {"term": term["term"], **dict(zip(columns, map(number, span), strict=True))}
        for term, span in zip(terms, spans, strict=True)
    ]
    return layout.Drawing(grid.finish(axis.label), numbers)


def _ratio_ticks(start: float, stop: float) -> list[float]:
    """Round ratios whose logarithms lie in this range. 1 is among them."""
    low, high = math.exp(start), math.exp(stop)
    found = list(ticker.MaxNLocator(6, steps=[1, 2, 5]).tick_values(low, high))
    if high / low > 6:
        steps = (1,) if high / low > 500 else (1, 2, 5)
        found = [step * 10.0**power for power in range(-3, 4) for step in steps]
    return [tick for tick in found if low <= tick <= high]
