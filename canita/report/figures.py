"""All the drawing.

This may run inside a user's notebook, so it uses neither pyplot nor rcParams. Margins are fixed
in inches, because a layout engine would draw everything twice.
"""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from canita.report import files, units
from canita.report.curves import Curve
from canita.report.plotting import Axes, Figure, Line2D, ticker
from canita.report.style import FORMATS, Axis, Look, looks
from canita.report.traffic import ByteLayers

_INK = "#222222"
TEXT: dict[str, Any] = {"color": _INK, "fontsize": 10, "parse_math": False, "usetex": False}


@dataclass(frozen=True)
class Panel:
    title: str
    curves: Sequence[Curve]
    target: float | None = None
    """Drawn as a dotted horizontal line."""
    limits: tuple[float, float] | None = None
    """The y axis goes no further than this, however far a curve does."""


def plot(
    rows: Sequence[Sequence[Panel]],
    x_axis: Axis,
    y_label: str,
    *,
    log_x: bool = False,
    log_y: bool = False,
    legend: bool = True,
) -> Figure:
    """A grid of panels under one legend. The panels of a row share both axes."""
    columns = max(map(len, rows))
    curves = {curve.label: curve for row in rows for panel in row for curve in panel.curves}
    styles = looks(curve.method for curve in curves.values())
    width, height = (4.3, 2.9) if columns < 3 and legend else (3.2, 2.4)
    left, right, between, below, above = 0.95, 0.3, 0.35, 0.55, 0.35
    figure_width = left + columns * (width + between) - between + right
    entry_width = 0.75 + 0.075 * max(map(len, curves), default=0)
    legend_rows = math.ceil(len(curves) / max(1, int(figure_width / entry_width)))
    legend_height = 0.1 + 0.23 * legend_rows if legend else 0
    figure_height = len(rows) * (below + height + above) + legend_height

    figure = blank(figure_width, figure_height)
    for i, row in enumerate(rows):
        bottom = legend_height + (len(rows) - 1 - i) * (below + height + above) + below
        row_axes: list[Axes] = []
        for j, panel in enumerate(row):
            start = (left + j * (width + between)) / figure_width
            box = (start, bottom / figure_height, width / figure_width, height / figure_height)
            first = row_axes[0] if row_axes else None
            axes = figure.add_axes(box, sharex=first, sharey=first)
            _draw(axes, panel, styles, log_x, log_y)
            axes.set_xlabel(x_axis.label, **TEXT)
            axes.tick_params(labelleft=first is None)
            row_axes.append(axes)
        row_axes[0].set_ylabel(y_label, **TEXT)
        _set_ticks(row_axes[0], row[0], x_axis)
    if legend and curves:
        figure.legend(
            [Line2D([], [], **_line(styles[curve.method])) for curve in curves.values()],
            list(curves),
            loc="lower center",
            ncols=math.ceil(len(curves) / legend_rows),
            frameon=False,
            fontsize=10,
            labelcolor=_INK,
            columnspacing=1.4,
            handlelength=2.4,
        )
    return figure


def traffic_bars(rows: Sequence[ByteLayers], x_label: str) -> Figure:
    labels = [shortened(row.label) for row in rows]
    left = max(0.95, 0.3 + 0.075 * max(map(len, labels)))
    width, height = left + 4.6, max(1.0, 0.26 * len(rows)) + 1.1
    figure = blank(width, height)
    axes = figure.add_axes((left / width, 0.9 / height, 4.3 / width, 1 - 1.1 / height))
    frame(axes)
    axes.grid(visible=False, axis="y")
    start = np.zeros(len(rows))
    # Shades of one hue, so that no layer is taken for a method's colour.
    for layer, colour in (("payload", "#3F2D73"), ("protobuf", "#8E7CC3"), ("framing", "#D5CCEE")):
        lengths = [getattr(row, layer) for row in rows]
        if any(length is not None for length in lengths):
            known = np.array([length or 0 for length in lengths])
            axes.barh(range(len(rows)), known, 0.62, start, color=colour, label=layer)
            start = start + known
    for position, row in enumerate(rows):
        axes.text(row.total, position, f" {units.size(row.total)}", va="center", **TEXT)
    axes.set_yticks(range(len(rows)), labels, **TEXT)
    axes.set(xlim=(0, max(1.0, 1.2 * start.max())), ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: units.size(value)))
    axes.set_xlabel(x_label, **TEXT)
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize=10, labelcolor=_INK)
    return figure


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> bytes:
    """Write folder/figures/NAME.svg and the other formats, and return the SVG."""

    def render(kind: str) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # A user's own compressor may have a name in any script; the page's text shows it.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(buffer, format=kind, dpi=200, facecolor="white")
        files.write(folder / "figures" / f"{name}.{kind}", buffer.getvalue())
        return buffer.getvalue()

    # Formats that were saved before are drawn again, or they would show the earlier results.
    earlier = (kind for kind in FORMATS if (folder / "figures" / f"{name}.{kind}").exists())
    return {kind: render(kind) for kind in {"svg", *formats, *earlier}}["svg"]


def blank(width: float, height: float) -> Figure:
    figure = Figure((width, height), facecolor="white")
    figure.set_layout_engine("none")
    return figure


def shortened(text: str) -> str:
    return text if len(text) <= 44 else f"{text[:24]}…{text[-19:]}"


def _line(style: Look) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": "--" if style.dashed else "-",
        "linewidth": 1.6,
        "marker": style.marker,
        "markersize": 8 if style.marker == "*" else 6,
        "markeredgewidth": 0 if style.fill == "full" else 1.1,
        # White, because the line would show through a marker with no fill.
        "markerfacecolor": "white" if style.fill == "none" else style.colour,
        "markerfacecoloralt": "white",
        "fillstyle": "full" if style.fill == "none" else style.fill,
    }


def frame(axes: Axes) -> None:
    axes.set_facecolor("white")
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#888888")
    axes.tick_params(color="#888888", labelcolor=_INK, labelsize=9)
    axes.grid(visible=True, color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)


def _draw(axes: Axes, panel: Panel, styles: Mapping[str, Look], log_x: bool, log_y: bool) -> None:
    frame(axes)
    # With y given, Matplotlib does not lay out the ticks just to place the title.
    axes.set_title(shortened(panel.title), y=1.0, **TEXT)
    curves = [curve for curve in panel.curves if len(curve.x)]
    if not curves:
        axes.text(0.5, 0.5, "Nothing to draw", ha="center", transform=axes.transAxes, **TEXT)
        return
    if log_x:
        axes.set_xscale("log")
    if log_y:
        axes.set_yscale("log")
    for i, curve in enumerate(curves):
        along = np.log(curve.x) if log_x else curve.x
        # Staggered, so that a curve which lies under another still shows its markers.
        shares = np.append((np.arange(4) + 0.4 + 0.4 * i % 1) / 4.8, 1)
        marks = np.searchsorted(along, along[0] + shares * (along[-1] - along[0]))
        marked = sorted({min(int(mark), len(along) - 1) for mark in marks})
        axes.plot(curve.x, curve.y, markevery=marked, **_line(styles[curve.method]))
        if curve.band:
            colour = styles[curve.method].colour
            axes.fill_between(curve.x, *curve.band, color=colour, alpha=0.22, linewidth=0)
    if panel.target is not None:
        axes.axhline(panel.target, color="#555555", linestyle=":", linewidth=1)


def _set_ticks(axes: Axes, panel: Panel, x_axis: Axis) -> None:
    if panel.limits:
        low, high = axes.get_ylim()
        low, high = max(low, panel.limits[0]), min(high, panel.limits[1])
        if low < high:
            axes.set_ylim(low, high)

    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(ticker.NullLocator())
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            if high / low < 4:
                axis.set_major_locator(ticker.MaxNLocator(4))
            elif high / low < 60:
                axis.set_major_locator(
                    ticker.LogLocator(subs=(1, 2, 5) if high / low < 20 else (1, 3))
                )
            else:
                axis.set_major_locator(ticker.LogLocator(numticks=7 if axis is axes.xaxis else 9))
    if axes.get_xscale() == "linear":
        whole = x_axis.column != "seconds"
        end = max(axes.get_xlim()[1], float(whole))
        axes.set_xlim(-0.03 * end, end)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole))
    if axes.get_yscale() == "log":
        axes.yaxis.set_major_formatter(
            ticker.FuncFormatter(lambda value, _: units.scientific(value, 6))
        )

    def x_text(value: float, _: int) -> str:
        if x_axis.unit:
            return units.prefixed(value, x_axis.unit)
        return units.scientific(value, 3) if value >= 1e6 else f"{value:,g}"

    axes.xaxis.set_major_formatter(ticker.FuncFormatter(x_text))
