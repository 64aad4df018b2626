"""Matplotlib, imported whatever MPLBACKEND says.

Importing it fails if the variable names a backend that is not installed, as it does in the shell
of a notebook whose kernel has another environment. Saving figures needs no backend.
"""

import os
import sys
from contextlib import suppress

__all__ = ["Axes", "Figure", "Line2D", "ticker"]

_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib import ticker
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend
if _backend:
    with suppress(ValueError):  # What the import would have done, for the user's own plots.
        matplotlib.rcParams["backend"] = _backend
