"""A shard's Hessian in some columns, as a triangular R whose RᵀR it is.

R keeps twice the digits that the Hessian would, which offsets and nearly equal columns need.
"""

import numpy as np

from canita_client.data.matrix import Matrix
from canita_common import wire
from canita_common.arrays import Floats
from canita_common.evidence import require_finite
from canita_common.stubs import convergence_pb2 as pb

FEW_ROWS = 2
"""So few rows could be worked out from their Hessian, or from their medians."""
_NUMBERS_PER_STEP = 2**18


def hessian_factor(shard: Matrix, columns: list[int], weights: Floats) -> Floats:
    """`weights` holds each row's second derivative, or its softmax probabilities, scaled alike."""
    outputs = weights.shape[1]
    size = len(columns) * outputs
    factor, step = np.zeros((size, size)), max(1, _NUMBERS_PER_STEP // (size * outputs))
    for start in range(0, shard.shape[0], step):
        part = slice(start, start + step)
        roots = np.sqrt(weights[part, None]) if outputs == 1 else _softmax_roots(weights[part])
        rows = np.einsum("rj,rkc->rkjc", shard[part][:, columns].toarray(), roots).reshape(-1, size)
        factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), mode="r"))
    return factor


def hessian_block(
    shard: Matrix, columns: list[int], weights: Floats, gradient: Floats
) -> pb.HessianBlock:
    factor, outputs = hessian_factor(shard, columns, weights), weights.shape[1]
    require_finite(factor, gradient)
    block = pb.HessianBlock(gradient=wire.pack_floats(gradient, "<f8"))
    # With more classes than rows, the gradient spans the rows anyway.
    if shard.shape[0] > FEW_ROWS or outputs > shard.shape[0]:
        block.factor = wire.pack_triangle(factor, "<f8")
    else:  # The Hessian would give the rows away, so only the Newton decrement gᵀH⁺g is sent.
        lengths = np.maximum(np.abs(factor).max(axis=0), 1e-300)
        terms = np.linalg.lstsq((factor / lengths).T, gradient / lengths, rcond=1e-13)[0]
        block.decrement = np.clip(terms @ terms, 1e-300, 1e300)
    return block


def _softmax_roots(shares: Floats) -> Floats:
    """diag(p) − ppᵀ is the sum over the classes c of p_c·(e_c − p)(e_c − p)ᵀ."""
    contrasts = np.eye(shares.shape[1]) - (shares / shares.sum(axis=1, keepdims=True))[:, None]
    own = np.arange(shares.shape[1])
    contrasts[:, own, own] = 0
    contrasts[:, own, own] = -contrasts.sum(axis=2)  # 1 − p loses its digits where p is near 1.
    roots: Floats = np.sqrt(shares)[:, :, None] * contrasts
    return roots
