"""Where things go in a figure that is printed at its own size. Lengths are in inches.

Margins follow from the measured text, because a layout engine would draw everything twice. All of
this runs under `plotting.settings`.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from canita.report.plotting import NORMAL, SMALL, Artist, Axes, Figure, text_width, ticker
from canita.report.style import printed

COLUMN, TEXT = 3.25, 6.75
"""The widths of a column and of the text, in a paper with two columns."""

_EDGE = 0.04
_TICK = 0.07
"""From an axis to its tick labels."""
_BETWEEN = 0.2
_LINE = 1.25 / 72
"""The height of a line of text, for each point of its size."""
_HANDLE, _HANDLE_PAD, _LEGEND_GAP, _LEGEND_LEADING = 3.6, 0.5, 1.0, 0.3
"""In units of the legend's font size."""


class Drawing(NamedTuple):
    figure: Figure
    numbers: list[dict[str, Any]]
    """What it shows, as the lines of a CSV file."""


def wrapped(text: str, width: float, size: float = SMALL, most_lines: int = 2) -> str:
    """As printed, in lines of at most that width. If they are too many, its middle is left out."""
    text = " ".join(printed(text).split())
    kept = min(len(text), 80 * most_lines)
    while True:
        shown = text if kept == len(text) else f"{text[: kept // 2]}…{text[-kept // 2 :]}"
        if len(lines := _lines(shown, width, size)) <= most_lines:
            return "\n".join(lines)
        kept = kept * 9 // 10


def _lines(text: str, width: float, size: float) -> list[str]:
    lines = []
    while text_width(text, size) > width and len(text) > 1:
        end = len(text) - 1
        while end > 1 and (taken := text_width(text[:end], size)) > width:
            end = max(1, min(end - 1, math.ceil(end * width / taken)))
        breaks = [m.end() for m in re.finditer("[ :_/=.]", text[:end]) if m.end() > end / 2]
        spaces = [place for place in breaks if text[place - 1] == " "]
        end = (spaces or breaks or [end])[-1]
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text]


def _height(text: str, size: float = SMALL) -> float:
    return (text.count("\n") + 1) * size * _LINE if text else 0.0


def _ticks(axis: Any) -> list[float]:
    low, high = sorted(axis.get_view_interval())
    return [tick for tick in axis.get_major_locator()() if low <= tick <= high]


class Grid:
    """Panels over one label and one legend. Draw in `rows`, and then call `finish`."""

    def __init__(self, counts: Sequence[int], width: float, share_rows: bool = True) -> None:
        """`counts` has the panels of each row. They share both axes, and so may the rows."""
        self.figure, self._width, self._share_rows = Figure((width, width)), width, share_rows
        self.rows: list[list[Axes]] = []
        first = None
        for count in counts:
            first = first if share_rows else None
            self.rows.append([])
            for column in range(count):
                axes = self.figure.add_axes((0, 0, 1, 1), sharex=first, sharey=first)
                axes.tick_params(labelleft=not column)
                first = first or axes
                self.rows[-1].append(axes)

    def finish(
        self, x_label: str, y_label: str = "", legend: Mapping[str, Artist] | None = None
    ) -> Figure:
        figure, rows, columns = self.figure, self.rows, max(map(len, self.rows))
        least_height = len(rows) * self._panel_height(self._width / columns - 0.5) + 0.4
        y_label = wrapped(y_label, least_height, NORMAL)
        y_texts = (text for row in rows for text in _tick_texts(row[0].yaxis))
        left = _EDGE + _height(y_label, NORMAL) + 0.04 + _TICK
        left += max(map(text_width, y_texts), default=0)
        width = (self._width - left + _BETWEEN / 2 - _EDGE) / columns - _BETWEEN
        height = self._panel_height(width)
        x_label = wrapped(x_label, self._width - 2 * _EDGE, NORMAL)
        label_bottom = _EDGE + self._add_legend(legend or {})

        for row in rows[:1] if self._share_rows else rows:  # A second time would thin them again.
            _thin_ticks(row[0], width)
        bottom = top = label_bottom + _height(x_label, NORMAL)
        boxes = {}
        for row in reversed(rows):
            top += _TICK + _height("0")
            for column, axes in enumerate(row):
                boxes[axes] = (left + column * (width + _BETWEEN), top, width, height)
                axes.set_title(wrapped(axes.get_title(), width + _BETWEEN / 2, NORMAL, 3))
            top += height + 0.08 + max(_height(axes.get_title(), NORMAL) for axes in row)

        figure.set_size_inches(self._width, top)
        for axes, box in boxes.items():
            axes.set_position(tuple(np.divide(box, (self._width, top) * 2)))
        place: dict[str, Any] = {"transform": figure.dpi_scale_trans, "fontsize": NORMAL}
        furthest = self._width - _EDGE - text_width(x_label, NORMAL) / 2
        middle = min(furthest, (left + self._width - _BETWEEN / 2) / 2)
        figure.text(middle, label_bottom, x_label, ha="center", va="bottom", **place)
        middle = (bottom + _TICK + _height("0") + boxes[rows[0][0]][1] + height) / 2
        middle = min(middle, top - _EDGE - text_width(y_label, NORMAL) / 2)
        figure.text(_EDGE, middle, y_label, rotation=90, ha="left", va="center", **place)
        return figure

    def _panel_height(self, width: float) -> float:
        return min(2.1, max(0.95, 0.8 * width))

    def _add_legend(self, entries: Mapping[str, Artist]) -> float:
        """At the bottom, in as many columns as fit. Returns its height."""
        if not entries:
            return 0.0
        em, room = SMALL / 72, self._width - 2 * _EDGE
        beside = (_HANDLE + _HANDLE_PAD + _LEGEND_GAP) * em
        # One long name must not force all others into a single column.
        widest = (COLUMN - 2 * _EDGE + _LEGEND_GAP * em) / 2 - beside
        widest = widest if len(entries) > 4 else room - beside
        labels = [wrapped(label, widest, most_lines=4) for label in entries]
        for depth in range(1, len(labels) + 1):
            columns = np.array_split(np.array(labels, object), math.ceil(len(labels) / depth))
            width = sum(beside + max(map(text_width, column)) for column in columns)
            if width - _LEGEND_GAP * em <= room:
                break
        legend = self.figure.legend(
            list(entries.values()),
            ["-"] * len(labels),  # Matplotlib would hide a label that starts with an underscore.
            loc="lower center",
            ncols=len(columns),
            borderpad=0,
            borderaxespad=_EDGE / em,
            handlelength=_HANDLE,
            handletextpad=_HANDLE_PAD,
            columnspacing=_LEGEND_GAP,
            labelspacing=_LEGEND_LEADING,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        return float(legend.get_window_extent().height / self.figure.dpi) + 0.06


class NamedRows(Grid):
    """One panel with a row for each name, from the top down. Its y axis is in inches."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__([1], COLUMN)
        labels = [wrapped(name, 0.45 * COLUMN, most_lines=3) for name in names]
        heights = np.array([_height(label) + 0.015 for label in labels])
        self.axes, self.places = self.rows[0][0], heights.cumsum() - heights / 2
        margin = max(0.03, (0.5 - heights.sum()) / 2)
        self.axes.set_yticks(self.places, labels)
        self.axes.set_ylim(heights.sum() + margin, -margin)

    def _panel_height(self, width: float) -> float:
        return float(abs(np.subtract(*self.axes.get_ylim())))


def _tick_texts(axis: Any) -> list[str]:
    formatter: Callable[[list[float]], list[str]] = axis.get_major_formatter().format_ticks
    return formatter(_ticks(axis))


def _thin_ticks(axes: Axes, width: float) -> None:
    """Widen the range until the labels across fit the panel, and drop some if they touch."""
    axis, ticks = axes.xaxis, _ticks(axes.xaxis)
    if not ticks:
        return
    texts, scale = dict(zip(ticks, _tick_texts(axis), strict=True)), axis.get_transform()
    low, high, *places = scale.transform([*axis.get_view_interval(), *ticks])
    halves = [text_width(text) / 2 for text in texts.values()]
    before, after = (max(0, half - _BETWEEN / 2) / width for half in (halves[0], halves[-1]))
    high = max(high, low + (places[-1] - low) / (1 - after))
    low = min(low, high - (high - places[0]) / (1 - before))
    axes.set_xlim(*scale.inverted().transform([low, high]))
    middles = (width * (place - low) / (high - low) for place in places)
    spans = {t: (m - h, m + h) for t, m, h in zip(ticks, middles, halves, strict=True)}
    # The tick of no effect, or of theory's step, is the last to lose its label.
    anchor = next((i for i, tick in enumerate(ticks) if texts[tick] == "1"), 0)
    for stride in range(1, len(ticks) + 1):
        kept = ticks[anchor % stride :: stride]
        if all(spans[a][1] + 0.06 < spans[b][0] for a, b in pairwise(kept)):
            break
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: texts[x] if x in kept else ""))
