"""The steps that a comparison reports: for each method its best, and theory's beside it."""

import math
from typing import NamedTuple

from canita.report.comparison import Comparison, Series


class Choice(NamedTuple):
    """One method with one compressor and one set of parameters."""

    best: Series
    """If it had a single step scale, or none could win, the one that stands for it."""
    theory: Series | None
    tried: list[Series]

    @property
    def at_edge(self) -> bool:
        """Whether a better scale may lie beyond those that were tried."""
        return self.best.is_best and (self.tried[0].is_best or self.tried[-1].is_best)


def choices(comparison: Comparison) -> list[Choice]:
    found = []
    for group in comparison.groups:
        theory = next((series for series in group if series.is_theory), None)
        best = next((series for series in group if series.is_best), theory or group[0])
        found.append(Choice(best, theory, group))
    return found


def is_tuned(comparison: Comparison) -> bool:
    return any(len(group) > 1 for group in comparison.groups)


def has_theory(comparison: Comparison) -> bool:
    """Whether the step scale 1 is theory's step, and not a rate that the user gave."""
    return comparison.has_optimum and not comparison.flags.get("lr")


def is_from_python(comparison: Comparison) -> bool:
    """Whether its rows were given in memory, so that they have no name and no flag reads them."""
    return comparison.command == "compare" and "data" not in comparison.flags


def scale_text(scale: float) -> str:
    power = math.log2(scale)
    return f"1/{1 / scale:.0f}" if power < 0 and power.is_integer() else f"{scale:.7g}"
