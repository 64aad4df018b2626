"""Histories of any length, cut down to the points that a figure can show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from canita_common.arrays import Floats, Ints

_POINTS = 400
_LARGEST = 1e100
"""Matplotlib's margins and ticks overflow near the end of the float range."""


@dataclass(frozen=True)
class Curve:
    method: str
    label: str
    x: Floats
    y: Floats
    band: tuple[Floats, Floats] | None = None


def single(method: str, x: Floats, y: Floats) -> Curve:
    """One run, for a logarithmic x axis. Thinning keeps local extremes, so no spike is lost."""
    x, y = _drawable(x, y)
    if len(x) > 2 * _POINTS:
        kept = {0, len(x) - 1}
        for stretch in np.split(np.arange(len(x)), _spread(len(x))[1:]):
            kept.update((int(stretch[y[stretch].argmin()]), int(stretch[y[stretch].argmax()])))
        x, y = x[sorted(kept)], y[sorted(kept)]
    return Curve(method, method, x, y)


def over_seeds(method: str, label: str, runs: Sequence[tuple[Floats, Floats]]) -> Curve:
    """The median and the range of y at equal x, for a logarithmic x axis.

    Seeds spend different bytes and time on a round, so each is interpolated to the points of the
    one that goes furthest. A seed that stopped sooner keeps its last value.
    """
    runs = [(x, y) for x, y in (_drawable(*run) for run in runs) if np.any(x > 0)]
    if not runs:
        return Curve(method, label, np.empty(0), np.empty(0))
    grid = max((x[x > 0] for x, _ in runs), key=lambda x: x[-1])
    if len(grid) > _POINTS:
        grid = grid[_spread(len(grid))]
    values = np.array([np.interp(grid, x, y) for x, y in runs])
    band = (values.min(axis=0), values.max(axis=0)) if len(runs) > 1 else None
    return Curve(method, label, grid, np.median(values, axis=0), band)


def _spread(count: int) -> Ints:
    """Positions from the first to the last, evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(1, count, _POINTS).round().astype(np.int64)) - 1


def _drawable(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(x) & ~np.isnan(y)
    return x[known], np.clip(y[known], -_LARGEST, _LARGEST)
