"""Each hosted client's derivatives at the final model, divided by the rows of all clients."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from canita_client.convergence.columns import discount_outliers, medians, sum_deviations
from canita_client.data.matrix import Matrix
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.problem import LinearProblem, Problem
from canita_common.arrays import Floats, dot
from canita_common.linear_model import CLASSIFIERS

_TINY = 1e-200
"""The least weight, so that underflow cannot make a row count for nothing."""
_NUDGE = 1e-4
"""The relative step along x over which a user's objective shows its curvature."""


class Derivatives(NamedTuple):
    shard: Matrix
    centres: Floats
    weights: Floats
    """For each row and output, the second derivative of the loss in the score."""
    hessian_weights: Floats
    """The same, or else the probabilities of softmax."""
    slopes: Floats
    deviations: tuple[Floats, Floats, Floats]
    """The supports, spreads and gradient of `Evidence`."""
    gradient: Floats
    """For the columns as they are. That in `deviations` is for columns minus their centres."""
    separated: bool = False
    inferred_slopes: bool = False
    """Whether `slopes` was estimated from a column that varies, whose own gradient that hides."""


def of_built_in(
    problem: LinearProblem, x: Floats, total: float, for_hessian: bool
) -> Iterator[Derivatives]:
    """`total` is the weight of all clients' rows."""
    classifies, softmax = problem.loss in CLASSIFIERS, problem.loss == "softmax"
    loss, all_scores = BUILT_IN[problem.loss], problem.scores(x)
    for shard, rows in problem.shards():
        scores, targets = all_scores[rows], problem.targets[rows]
        targets = targets if softmax else targets[:, None]
        slopes = loss.evaluate(scores.copy(), targets, values=False)[1]
        if softmax:
            own = (np.arange(len(slopes)), targets)
            slopes[own] = 0
            slopes[own] = -slopes.sum(axis=1)  # p − 1 loses its digits where p is near 1.
        errors = np.abs(slopes)
        separated = classifies and bool(errors.max() < 0.5)
        if classifies and problem.offsets is not None:  # Only the coefficients can separate.
            separated = bool((problem.targets[rows] * (shard @ x) > 0).all())
        # The curvature is kept from vanishing on a row that the model is sure and wrong about.
        if classifies:
            weights = errors * (1 + 1e-8 - errors) + _TINY
        else:
            weights = np.maximum(loss.second_derivatives(scores)[:, None], _TINY)
            if problem.loss == "poisson":
                weights += 1e-8 * targets
        shares = weights
        if softmax:
            shares = slopes + _TINY
            shares[own] += 1 + 1e-8
        centres = medians(shard)
        if for_hessian and problem.loss != "squared":
            # An extreme row's curvature is gone after a short step.
            shares = shares * discount_outliers(shard, centres)[:, None]
        slopes, weights, shares = (
            problem.weighted(each, rows) / total for each in (slopes, weights, shares)
        )
        yield Derivatives(
            shard,
            centres,
            weights,
            shares,
            slopes.sum(axis=0),
            sum_deviations(shard, centres, weights, slopes),
            shard.T @ slopes,
            separated=separated,
        )


def of_objective(problem: Problem, x: Floats, total_rows: int) -> Iterator[Derivatives]:
    """A user's objective shows no single rows, so all of a client's rows get the same weight.

    It is a tenth of the curvature along x, where a classifier's loss is flattest.
    """
    share = 1 / (problem.weight * total_rows)
    penalty = problem.l2 * x
    penalty[len(x) - problem.intercept :] = 0
    gradients = share * (problem.evaluate(x, values=False)[1] - penalty)
    nudged = share * (problem.evaluate((1 + _NUDGE) * x, values=False)[1] - (1 + _NUDGE) * penalty)
    bounds = problem.second_derivatives(x) / total_rows
    for (shard, rows), gradient, other in zip(problem.shards(), gradients, nudged, strict=True):
        scores, centres = shard @ x, medians(shard)
        measured = np.divide(dot(other - gradient, x), _NUDGE * dot(scores, scores))
        weight = np.fmax(0.1 * measured, 1e-5 * bounds[rows][0] + _TINY)
        weights = weight * discount_outliers(shard, centres)[:, None]
        supports, spreads, _ = sum_deviations(shard, centres, weights, weights)
        # The sum of the slopes shows in the gradient of the most nearly constant column.
        best = np.argmax(np.nan_to_num(np.abs(centres) / spreads[:, 0]))
        slope = gradient[best] / centres[best] if centres[best] else 0.0
        centred = (gradient - slope * centres)[:, None]
        # A term of the objective's own, such as a penalty, may act on a column that does not vary.
        own = (supports == 0) & (np.abs(centred) > 1e-12 * np.abs(gradient[:, None]))
        supports[own], spreads[own] = np.abs(centred[own]), 1
        deviations = supports, spreads, centred
        slopes, inferred = np.array([slope]), bool(spreads[best, 0])
        yield Derivatives(
            shard, centres, weights, weights, slopes, deviations, gradient, inferred_slopes=inferred
        )
