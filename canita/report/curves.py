"""Histories of any length, cut down to the points that a figure can show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from canita_common.arrays import Floats, Ints

_POINTS = 400
_LARGEST = 1e100
"""Matplotlib's margins and ticks overflow near the end of the float range."""


@dataclass(frozen=True)
class Curve:
    look: str
    """Its name for `style.looks`."""
    label: str
    x: Floats
    y: Floats
    band: tuple[Floats, Floats] | None = None
    remark: str = ""
    details: Mapping[str, object] = field(default_factory=dict)
    """Further columns of the figure's CSV file."""

    @property
    def caption(self) -> str:
        return f"{self.label} ({self.remark})" if self.remark else self.label


def single(method: str, x: Floats, y: Floats, log_x: bool = True) -> Curve:
    """One run. Thinning keeps local extremes, so no spike is lost."""
    x, y = _drawable(x, y)
    if len(x) > 2 * _POINTS:
        kept = {0, len(x) - 1}
        for stretch in np.split(np.arange(len(x)), _spread(len(x), log_x)[1:]):
            kept.update((int(stretch[y[stretch].argmin()]), int(stretch[y[stretch].argmax()])))
        x, y = x[sorted(kept)], y[sorted(kept)]
    return Curve(method, method, x, y)


def over_seeds(
    look: str, label: str, runs: Sequence[tuple[Floats, Floats]], log_x: bool = True
) -> Curve:
    """The median and the range of y at equal x.

    Seeds spend different bytes and time on a round, so each is interpolated to the points of the
    one that goes furthest. A seed that stopped sooner keeps its last value.
    """
    least = 0 if log_x else -np.inf
    runs = [(x, y) for x, y in (_drawable(*run) for run in runs) if np.any(x > least)]
    if not runs:
        return Curve(look, label, np.empty(0), np.empty(0))
    grid = max((x[x > least] for x, _ in runs), key=lambda x: x[-1])
    if len(grid) > _POINTS:
        grid = grid[_spread(len(grid), log_x)]
    values = np.array([np.interp(grid, x, y) for x, y in runs])
    band = (values.min(axis=0), values.max(axis=0)) if len(runs) > 1 else None
    return Curve(look, label, grid, np.median(values, axis=0), band)


def _spread(count: int, log: bool) -> Ints:
    """Positions from the first to the last, evenly spaced on such an axis."""
    spaced = np.geomspace(1, count, _POINTS) if log else np.linspace(1, count, _POINTS)
    return np.unique(spaced.round().astype(np.int64)) - 1


def _drawable(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(x) & ~np.isnan(y)
    return x[known], np.clip(y[known], -_LARGEST, _LARGEST)
