"""The variance bound ω of (p,s)-quantisation. docs/compressors.md derives each case.

Here t is a coordinate's size in steps of ‖x‖ₚ/s, so that ‖t‖ₚ = s. Rounding it at random has a
variance of at most g(t), which is t(1 − t) up to t = ½ and ¼ from there on.
"""

import math

import numpy as np

from canita_common.arrays import Floats

_NORM_ROUNDING = 2.0**-23


def quant_omega(d: int, levels: int, p: float) -> float:
    s = levels * (1 - _NORM_ROUNDING)  # Rounding the norm up makes the steps this much coarser.
    if p == math.inf or d == 1:
        # The largest coordinate sits on a level, but for the rounding of the norm.
        ratio = (d - 1) / (s * s)
        return ratio / (2 + 2 * math.sqrt(1 + ratio)) + levels * _NORM_ROUNDING / (s * s)
    if p < 2:
        return _all_equal(s / d ** (1 / p))
    euclidean = _all_equal(s / math.sqrt(d))
    return euclidean if p == 2 else min(euclidean, _one_large(d, s, p))


def _all_equal(t: float) -> float:
    """Return g(t)/t²."""
    return 1 / t - 1 if t < 0.5 else 1 / (4 * t * t)


def _one_large(d: int, s: float, p: float) -> float:
    """Bound Σg/Σt² from above over vectors with d − 1 coordinates of size t and a larger one."""
    t = np.append(0.0, np.geomspace(2.0**-16, 1, 4096)) * min(0.5, s / d ** (1 / p))
    large = np.maximum(t, s * np.maximum(0, 1 - (d - 1) * (t / s) ** p) ** (1 / p))
    # Every term is monotone in t, so each takes its worst end of an interval of the grid.
    variance = _g(large[:-1]) + (d - 1) * _g(t[1:])
    return float(np.max(variance / (large[1:] ** 2 + (d - 1) * t[:-1] ** 2)))


def _g(t: Floats) -> Floats:
    return np.where(t < 0.5, t * (1 - t), 0.25)
