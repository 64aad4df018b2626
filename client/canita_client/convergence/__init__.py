"""A client's evidence on how near the final model is to the optimum.

canita_server.convergence explains how it is judged.
"""

import math
from collections.abc import Iterator

import numpy as np

from canita_client.convergence.columns import (
    conditioning,
    discount_outliers,
    medians,
    sum_deviations,
)
from canita_client.convergence.factor import hessian_factor
from canita_client.losses import BUILT_IN
from canita_client.problem import LinearProblem, Problem
from canita_common import wire
from canita_common.arrays import Floats, dot
from canita_common.evidence import MAX_MATRIX, OVERFLOWED, Evidence
from canita_common.parameters import CLASSIFIERS
from canita_common.stubs import convergence_pb2 as pb

_TINY = 1e-200
"""The least weight, so that no row's vanishes by underflow."""
_NUDGE = 1e-4


def evidence(problem: Problem, x: Floats, request: bytes) -> list[bytes]:
    """A payload for each hosted client."""
    asked = wire.parse(pb.EvidenceRequest, request)
    wire.require(
        0 < asked.step < math.inf
        and asked.total_rows
        and (problem.dimension <= MAX_MATRIX or not asked.matrix),
        "the request for evidence of convergence is impossible",
    )
    with np.errstate(all="ignore"):
        if isinstance(problem, LinearProblem):
            return [each.pack() for each in _of_built_in(problem, x, asked)]
        try:
            return [each.pack() for each in _of_objective(problem, x, asked)]
        except OverflowError:
            return [OVERFLOWED] * len(problem.sizes)


def _of_built_in(
    problem: LinearProblem, x: Floats, asked: pb.EvidenceRequest
) -> Iterator[Evidence]:
    classifies = problem.loss in CLASSIFIERS
    for shard, rows in problem.shards():
        scores, targets = shard @ x.reshape(-1, problem.outputs), problem.targets[rows]
        if problem.loss != "softmax":
            targets = targets[:, None]
        slopes = BUILT_IN[problem.loss].evaluate(scores, targets, values=False)[1]
        shares = None
        if problem.loss == "softmax":
            own = (np.arange(len(slopes)), targets)
            slopes[own] = 0
            slopes[own] = -slopes.sum(axis=1)  # p − 1 loses its digits where p is near 1.
            shares = slopes + _TINY
            shares[own] = np.maximum(1 + shares[own], 1e-8)
        sizes = np.abs(slopes)
        # A classifier's p(1 − p), kept from vanishing on a row that is surely and wrongly classed.
        weights = sizes * (1 + 1e-8 - sizes) + _TINY if classifies else np.ones_like(slopes)
        slopes, weights = slopes / asked.total_rows, weights / asked.total_rows
        centres = medians(shard)
        matrix = None
        if asked.matrix:
            factor = hessian_factor(shard, weights if shares is None else shares / asked.total_rows)
            matrix = factor, (shard.T @ slopes).ravel()
        yield Evidence(
            weights.sum(axis=0),
            slopes.sum(axis=0),
            centres,
            *sum_deviations(shard, centres, weights, slopes),
            asked.step,
            *conditioning(shard, centres, weights.sum(axis=1)),
            separated=classifies and bool(sizes.max() < 0.5),
            matrix=matrix,
        )


def _of_objective(problem: Problem, x: Floats, asked: pb.EvidenceRequest) -> Iterator[Evidence]:
    """A user's objective shows no single rows, so all of a client's rows get the same weight.

    It is a tenth of the curvature along x, where a classifier's loss is flattest.
    """
    share = 1 / (problem.weight * asked.total_rows)
    penalty = problem.l2 * x
    penalty[len(x) - problem.intercept :] = 0
    gradients = share * (problem.evaluate(x, values=False)[1] - penalty)
    nudged = share * (problem.evaluate((1 + _NUDGE) * x, values=False)[1] - (1 + _NUDGE) * penalty)
    bounds = problem.second_derivatives(x) / asked.total_rows
    for (shard, rows), gradient, other in zip(problem.shards(), gradients, nudged, strict=True):
        scores = shard @ x
        measured = np.divide(dot(other - gradient, x), _NUDGE * dot(scores, scores))
        weight = np.fmax(0.1 * measured, 1e-5 * bounds[rows][0] + _TINY)
        centres = medians(shard)
        weights = weight * discount_outliers(shard, centres)[:, None]
        supports, spreads, _ = sum_deviations(shard, centres, weights, weights)
        # The sum of the slopes shows in the gradient of the most nearly constant column.
        best = np.argmax(np.nan_to_num(np.abs(centres) / spreads[:, 0]))
        slope = gradient[best] / centres[best] if centres[best] else 0.0
        centred = (gradient - slope * centres)[:, None]
        # A term of the objective's own, such as a penalty, may act on a column that does not vary.
        own = (supports == 0) & (np.abs(centred) > 1e-12 * np.abs(gradient[:, None]))
        supports[own], spreads[own] = np.abs(centred[own]), 1
        yield Evidence(
            weights.sum(axis=0),
            np.array([slope]),
            centres,
            supports,
            spreads,
            centred,
            asked.step,
            *conditioning(shard, centres, weights[:, 0]),
            separated=False,
            matrix=(hessian_factor(shard, weights), gradient) if asked.matrix else None,
        )
