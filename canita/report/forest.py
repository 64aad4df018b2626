"""The forest plot of a coefficient table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita.report import figures
from canita.report.plotting import Figure, ticker

MOST_TERMS = 120
_COLOUR = "#3F2D73"
_WIDEST = math.log(1000)
"""Ratios beyond a thousand would squeeze all others onto the line of no effect."""


def draw(terms: Sequence[Mapping[str, Any]], ratio: str | None) -> Figure:
    """With a `ratio`, the axis is logarithmic and shows the exponentials."""
    terms = terms[:MOST_TERMS]
    labels = [figures.shortened(term["term"]) for term in terms]
    spans = np.array([[term[key] for key in ("ci_low", "estimate", "ci_high")] for term in terms])
    shown = spans.clip(-_WIDEST, _WIDEST) if ratio else spans
    left = max(0.95, 0.3 + 0.08 * max(map(len, labels)))
    width, height = left + 4.6, 0.25 * max(2, len(terms)) + 0.75
    figure = figures.blank(width, height)
    axes = figure.add_axes((left / width, 0.6 / height, 4.3 / width, 1 - 0.75 / height))
    figures.frame(axes)
    places, (low, middle, high) = np.arange(len(terms)), shown.T
    axes.axvline(0, color="#555555", linewidth=1)
    axes.hlines(places, low, high, color=_COLOUR, linewidth=1.6)
    inside = middle == spans[:, 1]
    axes.plot(middle[inside], places[inside], "s", color=_COLOUR, markersize=5)
    for marker, end, beyond in (("<", low, spans[:, 0] < low), (">", high, spans[:, 2] > high)):
        axes.plot(end[beyond], places[beyond], marker, color=_COLOUR, markersize=6)
    axes.set_yticks(places, labels, **figures.TEXT)
    axes.set_ylim(len(terms) - 0.4, -0.6)
    if ratio:
        ticks = _ratio_ticks(*axes.get_xlim())
        axes.set_xticks(np.log(ticks), [f"{tick:.10g}" for tick in ticks])
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    axes.set_xlabel(f"{(ratio or 'estimate').capitalize()}, with 95% interval", **figures.TEXT)
    return figure


def _ratio_ticks(start: float, stop: float) -> list[float]:
    """Round ratios whose logarithms lie in this range. 1 is among them."""
    low, high = math.exp(start), math.exp(stop)
    ticks = list(ticker.MaxNLocator(6, steps=[1, 2, 5]).tick_values(low, high))
    if high / low > 6:
        steps = (1,) if high / low > 500 else (1, 2, 5)
        ticks = [step * 10.0**power for power in range(-3, 4) for step in steps]
    return [tick for tick in ticks if low <= tick <= high]
