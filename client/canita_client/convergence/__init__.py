"""A client's evidence on how near the final model is to the optimum.

convergence.proto says what it holds, and canita_server.convergence how it is judged.
"""

import math
from itertools import pairwise

import numpy as np

from canita_client.convergence.block import FEW_ROWS, hessian_block
from canita_client.convergence.columns import conditioning, typical_sizes
from canita_client.convergence.derivatives import Derivatives, of_built_in, of_objective
from canita_client.objective.problem import LinearProblem, Problem
from canita_common import wire
from canita_common.arrays import Floats
from canita_common.evidence import MAX_BLOCK, OVERFLOWED, Evidence
from canita_common.stubs import convergence_pb2 as pb


def evidence(problem: Problem, x: Floats, request: bytes) -> list[bytes]:
    """A payload for each hosted client."""
    asked = wire.parse(pb.EvidenceRequest, request)
    wire.require(
        0 < asked.step < math.inf
        and asked.total_rows
        and wire.is_weight(asked.total_weight)
        and len(asked.block) * problem.outputs <= MAX_BLOCK
        and all(a < b for a, b in pairwise([*asked.block, len(x) // problem.outputs])),
        "the request for evidence of convergence is impossible",
    )
    if isinstance(problem, LinearProblem):
        total = asked.total_weight or asked.total_rows
        clients = of_built_in(problem, x, total, for_hessian=bool(asked.block))
    else:
        clients = of_objective(problem, x, asked.total_rows)
    try:
        with np.errstate(all="ignore"):
            return [_payload(each, asked) for each in clients]
    except OverflowError:
        return [OVERFLOWED] * len(problem.sizes)


def _payload(client: Derivatives, asked: pb.EvidenceRequest) -> bytes:
    shard, block, least, singular = client.shard, None, 0.0, False
    if columns := list(asked.block):
        gradient = client.gradient[columns].ravel()
        block = hessian_block(shard, columns, client.hessian_weights, gradient)
    else:
        least, singular = conditioning(shard, client.centres, client.weights.sum(axis=1))
    return Evidence(
        client.weights.sum(axis=0),
        client.slopes,
        client.centres,
        *client.deviations,
        asked.step,
        typical_sizes(shard),
        0.0 if singular and client.inferred_slopes else least,
        singular,
        client.separated,
        few_rows=shard.shape[0] <= FEW_ROWS,
    ).pack(block)
