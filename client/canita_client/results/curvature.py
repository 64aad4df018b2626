"""A client's sums for the coefficient table. results.proto says what they are."""

import numpy as np

from canita_client.convergence.block import hessian_factor
from canita_client.data.matrix import Matrix
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.problem import LinearProblem, Problem
from canita_common import coefficients, limits, wire
from canita_common.arrays import Floats, dot
from canita_common.evidence import require_finite
from canita_common.stubs import results_pb2 as pb

_FAR = 50
"""A row with a larger score counts less in the design, so that one wild cell does not fill it."""


def curvature(problem: Problem, x: Floats, request: bytes, dropped: int) -> list[bytes]:
    """A payload for each hosted client. The first reports the `dropped` rows."""
    totals_only = wire.parse(pb.CurvatureRequest, request).totals_only
    wire.require(
        problem.loss in coefficients.LOSSES and len(x) <= limits.MAX_TABLE_TERMS,
        "it asked for the curvature of a model that has no coefficient table",
    )
    assert isinstance(problem, LinearProblem)
    with np.errstate(all="ignore"):
        scores = problem.scores(x)[:, 0]
        weights = np.ones(len(scores)) if problem.row_weights is None else problem.row_weights
        messages = [
            _sums(problem.loss, shard, scores[own], problem.targets[own], weights[own], totals_only)
            for shard, own in problem.shards()
        ]
    messages[0].dropped = dropped
    return [message.SerializeToString() for message in messages]


def _sums(
    loss: str, shard: Matrix, scores: Floats, targets: Floats, weights: Floats, totals_only: bool
) -> pb.Curvature:
    # Each loss is half a row's deviance.
    losses, slopes = BUILT_IN[loss].evaluate(scores.copy(), targets, values=True)
    assert losses is not None
    message = pb.Curvature(weight=weights.sum(), deviance=max(2 * dot(weights, losses), 0))
    if loss == "poisson":
        from scipy.special import gammaln, xlogy

        message.saturated = dot(weights, xlogy(targets, targets) - targets - gammaln(targets + 1))

    def triangle(by_row: Floats) -> bytes:
        require_finite(by_row)
        factor = hessian_factor(shard, list(range(shard.shape[1])), by_row[:, None])
        require_finite(factor)
        return wire.pack_triangle(factor, "<f8")

    try:
        gradient = shard.T @ (weights * slopes)
        require_finite(gradient, np.array([message.deviance, message.saturated]))
        if not totals_only:
            second_derivatives = BUILT_IN[loss].second_derivatives(scores[:, None])
            message.gradient = wire.pack_floats(gradient, "<f8")
            message.information = triangle(weights * second_derivatives)
        if not totals_only and loss != "squared":
            message.design = triangle(weights / np.square(np.maximum(np.abs(scores) / _FAR, 1)))
    except OverflowError:
        return pb.Curvature(overflowed=True)
    return message
