"""The inverse Hessian that pairs of steps and gradient changes imply: L-BFGS's two loops."""

from collections.abc import Sequence
from typing import NamedTuple

from canita_common.arrays import Floats, add_multiple, dot


class Secant(NamedTuple):
    moved: Floats
    change: Floats
    curvature: float
    """⟨moved, change⟩, which must be positive."""


def newton_step(gradient: Floats, secants: Sequence[Secant], initial: Floats | float) -> Floats:
    """−H·gradient. `secants` run from the oldest, and `initial` is the diagonal they correct."""
    vector, weights = -gradient, []
    for moved, change, curvature in reversed(secants):
        weights.append(dot(moved, vector) / curvature)
        add_multiple(vector, -weights[-1], change)
    vector *= initial
    for (moved, change, curvature), weight in zip(secants, reversed(weights), strict=True):
        add_multiple(vector, weight - dot(change, vector) / curvature, moved)
    return vector
