"""The variance bound ω of (p,s)-quantisation, far below the paper's 2 + (d^(1/p) + √d)/s.

Let t be a coordinate's size in steps of ‖x‖ₚ/s, so that ‖t‖ₚ = s. Rounding it at random has a
variance of at most g(t), which is t(1 − t) up to t = ½ and ¼ from there on. So any ω with
Σg(tⱼ) ≤ ω·Σtⱼ² on the sphere ‖t‖ₚ = s is valid.

For p ≤ 2: as functions of tᵖ, g(t) is concave and t² is convex. By Jensen's inequality the worst
vector has all its coordinates equal to τ = s/d^(1/p), so ω = g(τ)/τ².

For p = ∞, or d = 1: the largest coordinate is s, which is a level and has no variance. By Jensen
the others are equal, to some t. With ρ = (d − 1)/s², the ratio is ρ·g(t)/(1 + ρt²), whose maximum
is (√(1 + ρ) − 1)/2.

For other p, ω is the smaller of two bounds. That of p = 2 holds because ‖t‖₂ ≥ ‖t‖ₚ and the bound
falls as s grows. For the second, g(t) − ωt², as a function of tᵖ, is concave up to some t ≤ ½ and
convex beyond. Where a sum of such terms is greatest, at most one coordinate T is in the convex
part, and the others are equal. With Tᵖ = sᵖ − (d − 1)·tᵖ, that leaves one variable:

    ω = max of (g(T) + (d − 1)·g(t)) / (T² + (d − 1)·t²)   over 0 ≤ t ≤ min(½, τ)

The bounds hold for norms from 2⁻¹²⁶ on. Below that, the compressor is still unbiased.
"""

import math

import numpy as np

from canita_common.arrays import Floats

_NORM_ROUNDING = 2.0**-23


def quant_omega(d: int, levels: int, p: float) -> float:
    s = levels * (1 - _NORM_ROUNDING)  # Rounding the norm up makes the steps this much coarser.
    if p == math.inf or d == 1:
        # The last term is the largest coordinate's variance, since rounding the norm moves it.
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
    # Every term is monotone in t. Taking each at the worse end of an interval of the grid gives a
    # true upper bound, not an estimate.
    variance = _g(large[:-1]) + (d - 1) * _g(t[1:])
    return float(np.max(variance / (large[1:] ** 2 + (d - 1) * t[:-1] ** 2)))


def _g(t: Floats) -> Floats:
    return np.where(t < 0.5, t * (1 - t), 0.25)
