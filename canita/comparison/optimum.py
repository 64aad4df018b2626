"""f*, from all the rows in one place."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from canita_common.arrays import Floats
from canita_common.errors import InputError

_MOST_EVALUATIONS = 10_000
_WINDOW = 100
_TOLERANCE = 1e-9
"""Stop when a window of evaluations gains less than this share of the whole descent."""


@dataclass(frozen=True)
class Optimum:
    loss: float
    settled: bool
    """False if the loss was still falling when the evaluations ran out."""


class _Stop(Exception):
    pass


def solve(value_and_gradient: Callable[[Floats], tuple[float, Floats]], dimension: int) -> Optimum:
    """L-BFGS, stopped when the loss levels off: on separable data the point itself never does."""
    bests: list[float] = []
    best_point = np.zeros(dimension)

    def levelled() -> bool:
        fall = bests[0] - bests[-1]
        return len(bests) > _WINDOW and bests[-1 - _WINDOW] - bests[-1] <= _TOLERANCE * fall

    def evaluate(x: Floats) -> tuple[float, Floats]:
        nonlocal best_point
        value, gradient = value_and_gradient(x)
        if not bests and not math.isfinite(value):
            raise InputError("The loss is not finite at x = 0. Scale the labels down.")
        improved = not bests or (math.isfinite(value) and value < bests[-1])
        if improved:
            best_point = x.copy()
        bests.append(value if improved else bests[-1])
        if levelled() or len(bests) >= _MOST_EVALUATIONS:
            raise _Stop
        return value, gradient

    # With the usual 10 to 30 pairs, w8a takes several times as many evaluations.
    memory = min(100, max(5, 2**24 // dimension))
    limits = {"maxfun": _MOST_EVALUATIONS, "maxiter": _MOST_EVALUATIONS, "ftol": 0, "gtol": 0}
    before = math.inf
    try:
        # A failed line search ends the solver early, so start it again while that helps.
        while not bests or before - bests[-1] > _TOLERANCE * (bests[0] - bests[-1]):
            before = bests[-1] if bests else math.inf
            with np.errstate(all="ignore"):
                options = {"maxcor": memory, "maxls": 60, **limits}
                minimize(evaluate, best_point, jac=True, method="L-BFGS-B", options=options)
    except _Stop:
        return Optimum(float(bests[-1]), levelled())
    return Optimum(float(bests[-1]), True)
