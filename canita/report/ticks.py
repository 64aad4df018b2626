"""Round numbers along an axis, once its limits are known."""

from typing import Any

from canita.report import units
from canita.report.plotting import ticker
from canita.report.style import Axis


def place(axis: Any, quantity: Axis, most: int = 7) -> None:
    """`axis` is Matplotlib's x or y axis. It gets about `most` ticks or fewer."""
    low, high = axis.get_view_interval()
    log = axis.get_scale() == "log"
    axis.set_minor_locator(ticker.NullLocator())
    if not log or high / low < 4:
        steps, whole = [1, 2, 5, 10], quantity.whole and high - low >= 1
        axis.set_major_locator(ticker.MaxNLocator(most - 1, steps=steps, integer=whole))
    elif high / low < 60:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 20 else (1, 3)))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=most + 2))
    powers = max(abs(low), abs(high)) >= 1e5 or (high < 1e-3 or (log and low < 1e-3))

    def text(value: float, _: int) -> str:
        if quantity.unit:
            return units.prefixed(value, quantity.unit)
        return (units.scientific(value, 6) if powers else f"{value:,.10g}").replace("-", "−")

    axis.set_major_formatter(ticker.FuncFormatter(text))
