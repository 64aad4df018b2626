"""The bars that show where the bytes went."""

from collections.abc import Sequence

import numpy as np

from canita.report import layout, plotting, ticks, units
from canita.report.style import Axis
from canita.report.traffic import ByteLayers

# Shades of one hue, so that no layer is taken for a method's colour, and all differ in grey.
_LAYERS = {"payload": "#3F2D73", "protobuf": "#8E7CC3", "framing": "#D5CCEE"}


@plotting.settings()
def draw(rows: Sequence[ByteLayers], x_label: str) -> layout.Drawing:
    grid = layout.NamedRows([row.label for row in rows])
    axes = grid.axes
    axes.grid(visible=False, axis="y")
    start, legend = np.zeros(len(rows)), {}
    for layer, colour in _LAYERS.items():
        lengths = [getattr(row, layer) for row in rows]
        if any(length is not None for length in lengths):
            known = np.array([length or 0 for length in lengths])
            legend[layer] = axes.barh(grid.places, known, 0.09, start, color=colour)[0]
            start = start + known
    for position, row in zip(grid.places, rows, strict=True):
        axes.text(row.total, position, f" {units.size(row.total)}", va="center_baseline")
    axes.set_xlim(0, max(1.0, 1.4 * start.max()))  # With room for the longest bar's number.
    ticks.place(axes.xaxis, Axis("", "", x_label, "B", whole=True), most=5)
    numbers = [
        {"bar": row.label, **{f"{key}_bytes": getattr(row, key) for key in (*_LAYERS, "total")}}
        for row in rows
    ]
    return layout.Drawing(grid.finish(x_label, legend=legend), numbers)
