"""The Newton step in the columns for which the clients sent their Hessians."""

import math
from collections.abc import Sequence

import numpy as np

from canita_common.arrays import Floats
from canita_common.evidence import unpack_block
from canita_common.stubs import convergence_pb2 as pb
from canita_server.convergence.pool import ratio

_DEPENDENT = 3e-14
"""Below this singular value, columns are dependent to within their own rounding."""


def newton(messages: Sequence[pb.Evidence], x: Floats, l2: Floats) -> tuple[float, Floats]:
    """½gᵀH⁻¹g and H⁻¹g. `x` and the penalties `l2` have a row for each of those columns."""
    penalties = l2.repeat(x.shape[1])
    gradient, factor = penalties * x.ravel(), np.diag(np.sqrt(penalties))
    for message in messages:
        own_gradient, own_factor = unpack_block(message.block, x.size)
        gradient += own_gradient
        factor = np.asarray(np.linalg.qr(np.vstack([factor, own_factor]), mode="r"))
    lengths = np.hypot.reduce(factor, axis=0)
    factor, gradient = ratio(factor, lengths), ratio(gradient, lengths)
    if not np.isfinite(gradient @ factor).all():
        return math.inf, 0 * x
    _, values, directions = np.linalg.svd(factor)
    values, directions = values[values > _DEPENDENT], directions[values > _DEPENDENT]
    terms = directions @ gradient / values
    return float(terms @ terms / 2), ratio(terms / values @ directions, lengths).reshape(x.shape)
