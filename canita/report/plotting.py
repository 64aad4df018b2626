"""Matplotlib, whatever the user's environment and settings say.

Importing it fails if MPLBACKEND names a backend that is not installed, as it does in the shell of
a notebook whose kernel has another environment. Saving figures needs no backend.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

__all__ = ["Artist", "Axes", "Figure", "Line2D", "settings", "text_width", "ticker"]

_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib import ticker
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.lines import Line2D
    from matplotlib.textpath import text_to_path
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):  # What the import would have done, for the user's own plots.
        matplotlib.rcParams["backend"] = _backend

SMALL, NORMAL = 7, 8
"""In points: ticks and legends, and the labels of axes and panels."""

INK, _RULE = "#1A1A1A", "#777777"

_SETTINGS: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType. Publishers refuse the default, Type 3.
    "svg.hashsalt": "canita",  # The same figure gives the same file.
    "font.family": "DejaVu Sans",  # It comes with Matplotlib.
    "font.size": SMALL,
    "text.parse_math": False,  # A name may hold dollar signs.
    "text.color": INK,
    "text.hinting": "no_hinting",  # So that text is as wide in a PNG as in a PDF.
    "axes.titlesize": NORMAL,
    "axes.titlepad": 4,
    "axes.titley": 1.0,  # Or Matplotlib lays out the ticks just to place the title.
    "axes.edgecolor": _RULE,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in (
            ("color", _RULE),
            ("labelcolor", INK),
            ("major.size", 2.5),
            ("major.width", 0.6),
            ("major.pad", 2),
        )
    },
}
_lock = threading.RLock()


@contextmanager
def settings() -> Iterator[None]:
    """Build and save figures in here. Afterwards, rcParams are the user's again."""
    with _lock, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        # A user's own method may have a name in any script; the page and the CSV files show it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@lru_cache(maxsize=2**12)
def text_width(text: str, size: float = SMALL) -> float:
    """In inches, of its longest line. Call it under `settings`."""
    font, measure = FontProperties(size=size), text_to_path.get_text_width_height_descent
    return float(max(measure(line, font, False)[0] for line in text.split("\n"))) / 72
