"""Curves against a cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from canita.report import layout, plotting, ticks
from canita.report.curves import Curve
from canita.report.plotting import Axes, Line2D
from canita.report.style import Axis, Look, looks

_MARKERS = 4
"""On each curve, beside the one at its end."""


@dataclass(frozen=True)
class Panel:
    title: str
    curves: Sequence[Curve]
    target: float | None = None
    """Drawn as a thin horizontal line."""
    limits: tuple[float, float] | None = None
    """The y axis goes no further than this, however far a curve does."""


@plotting.settings()
def plot(
    rows: Sequence[Sequence[Panel]],
    x_axis: Axis,
    y_axis: Axis,
    *,
    log_x: bool = False,
    log_y: bool = False,
    legend: bool = True,
    share_rows: bool = True,
) -> layout.Drawing:
    """A grid of panels under one legend. The panels of a row share both axes, and so may all."""
    rows = [[_on_axes(panel, log_x, log_y) for panel in row] for row in rows]
    panels = [panel for row in rows for panel in row]
    curves = [curve for panel in panels for curve in panel.curves]
    styles = looks(curve.look for curve in curves)
    width = layout.COLUMN if max(map(len, rows)) == 1 else layout.TEXT
    grid = layout.Grid(list(map(len, rows)), width, share_rows)
    placed = list(zip((axes for row in grid.rows for axes in row), panels, strict=True))

    # The legend has a remark that holds in every panel. Any other stands over its own panel.
    local = {a.label for a in curves for b in curves if a.label == b.label and a.remark != b.remark}
    lines = []
    for axes, panel in placed:
        remarks = (f"{c.label}: {c.remark}" for c in panel.curves if c.label in local and c.remark)
        said = "; ".join(remarks)
        axes.set_title(f"{panel.title} ({said})".lstrip() if said else panel.title)
        lines.append(_draw(axes, panel, styles, log_x, log_y))
    for row, (axes, *_) in zip(rows[:1] if share_rows else rows, grid.rows, strict=False):
        _set_limits(axes, row[0].limits, panels if share_rows else row)
        for axis, quantity in ((axes.xaxis, x_axis), (axes.yaxis, y_axis)):
            ticks.place(axis, quantity, most=7 if len(row) < 3 else 6)
    for (axes, _), own in zip(placed, lines, strict=True):
        for number, line in enumerate(own):
            _mark(axes, line, 0.4 + 0.382 * number % 1)

    entries = {
        c.label if c.label in local else c.caption: Line2D([], [], **line_style(styles[c.look]))
        for c in curves
    }
    figure = grid.finish(x_axis.label, y_axis.label, entries if legend else None)
    return layout.Drawing(figure, list(_numbers(panels, x_axis, y_axis)))


def line_style(look: Look) -> dict[str, Any]:
    return {
        "color": look.colour,
        "linestyle": (0, look.dashes) if look.dashes else "-",
        "marker": look.marker,
        "markersize": {"*": 6.5, "D": 3.6, "s": 3.8, "X": 5.2, "P": 5.2}.get(look.marker, 4.6),
        "markeredgewidth": 0.8 if look.hollow else 0,
        # White, because the line would show through a marker with no fill.
        "markerfacecolor": "white" if look.hollow else look.colour,
    }


def _on_axes(panel: Panel, log_x: bool, log_y: bool) -> Panel:
    """Without the points that a logarithmic axis has no place for. Across, that is the start."""
    curves, lacks_values = [], False
    for curve in panel.curves:
        across, upwards = (curve.x > 0) | (not log_x), (curve.y > 0) | (not log_y)
        lacks_values |= bool((across & ~upwards).any())
        fits = across & upwards
        band = curve.band and (curve.band[0][fits], curve.band[1][fits])
        curves.append(replace(curve, x=curve.x[fits], y=curve.y[fits], band=band))
    title = ", ".join(filter(None, [panel.title, "values above 0 only" * lacks_values]))
    return replace(panel, title=title, curves=curves)


def _draw(
    axes: Axes, panel: Panel, styles: dict[str, Look], log_x: bool, log_y: bool
) -> list[Line2D]:
    lines = []
    for curve in panel.curves:
        if len(curve.x):
            look = styles[curve.look]
            axes.set(xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
            lines += axes.plot(curve.x, curve.y, **line_style(look))
            if curve.band:
                axes.fill_between(curve.x, *curve.band, color=look.colour, alpha=0.16, linewidth=0)
    if not lines:
        axes.text(0.5, 0.5, "Nothing to draw", ha="center", transform=axes.transAxes)
    elif panel.target is not None and (panel.target > 0 or not log_y):
        axes.axhline(panel.target, color="#555555", linewidth=0.5, zorder=1)
    return lines


def _set_limits(axes: Axes, limits: tuple[float, float] | None, panels: Sequence[Panel]) -> None:
    """For all the panels that share these axes. Across, they end where the last curve leaves."""
    low, high = axes.get_ylim()
    if limits and max(low, limits[0]) < min(high, limits[1]):
        low, high = axes.set_ylim(max(low, limits[0]), min(high, limits[1]))
    ends = [
        curve.x[min(inside[-1] + 1, len(curve.x) - 1)]
        for panel in panels
        for curve in panel.curves
        if len(inside := np.flatnonzero((low <= curve.y) & (curve.y <= high)))
    ]
    start, end = axes.get_xlim()[0], max(ends, default=0)
    if axes.get_xscale() == "linear":
        end = 1.04 * end or 1
        axes.set_xlim(-0.03 * end, end)
    elif end > start:
        axes.set_xlim(start, end * (end / start) ** 0.04)


def _mark(axes: Axes, line: Line2D, offset: float) -> None:
    """Spread markers over what is in view. `offset` keeps them off those of a curve beneath."""
    points = (axes.transScale + axes.transLimits).transform(np.asarray(line.get_xydata()))
    (inside,) = np.nonzero((points[:, 1] >= 0) & (points[:, 1] <= 1))
    if len(inside):
        x, y = points[inside].T
        along = x - x[0] + np.maximum.accumulate(abs(y - y[0]))
        shares = (np.arange(_MARKERS) + offset) / (_MARKERS + 0.8)
        marks = np.searchsorted(along, shares * along[-1]).clip(max=len(along) - 1)
        line.set_markevery(sorted({*inside[marks].tolist(), int(inside[-1])}))


def _numbers(panels: Sequence[Panel], x_axis: Axis, y_axis: Axis) -> Iterator[dict[str, Any]]:
    names = [x_axis.column, *(y_axis.column + end for end in ("", "_low", "_high"))]
    for panel in panels:
        for curve in panel.curves:
            about = {"panel": panel.title, "curve": curve.caption, **curve.details}
            columns = [each.tolist() for each in (curve.x, curve.y, *(curve.band or ()))]
            for point in zip(*columns, strict=True):
                yield about | dict(zip(names, point, strict=False))
