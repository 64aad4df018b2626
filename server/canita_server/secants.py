"""The inverse Hessian that pairs of steps and gradient changes imply: L-BFGS's two loops."""

from collections.abc import Sequence
from typing import NamedTuple

from canita_common.arrays import Floats, dot


class Secant(NamedTuple):
    moved: Floats
    change: Floats
    curvature: float
    """⟨moved, change⟩, which must be positive."""


def inverse_hessian_times(
    vector: Floats, secants: Sequence[Secant], initial: Floats | float
) -> Floats:
    """`secants` run from the oldest, and `initial` is the diagonal that they correct."""
    weights = []
    for moved, change, curvature in reversed(secants):
        weights.append(dot(moved, vector) / curvature)
        vector = vector - weights[-1] * change
    vector = vector * initial
    for (moved, change, curvature), weight in zip(secants, reversed(weights), strict=True):
        vector += (weight - dot(change, vector) / curvature) * moved
    return vector
