"""From the clients' columns to a basis in which the Hessian's diagonal is about 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from canita_common.arrays import Floats
from canita_common.basis import MAX_EXPONENT, Basis
from canita_common.columns import Columns
from canita_common.grid import Grid, nearest_unit
from canita_common.stubs import federation_pb2 as pb

_ROUNDING = 1e-24
"""A variance below this share of the squared mean is what rounding leaves of a constant."""


@dataclass(frozen=True)
class Diagonal:
    """The Hessian's diagonal in the basis, a number per column, as the sum of two parts."""

    data: Floats
    """At the loss's greatest curvature. It shrinks as a classifier grows confident."""
    penalty: Floats


def choose_basis(
    clients: Sequence[Columns], l2: float, intercept: bool, outputs: int
) -> tuple[Basis, Diagonal]:
    mass, means, variances = _pool(clients)
    offsets, data = mass * means * means, mass * variances
    penalty = np.full(len(means), float(l2))
    if intercept:
        penalty[-1] = 0.0
    if not np.isfinite(offsets + data).all():
        raise OverflowError("the data's values are too large to square")

    # Centring needs a column to stand in for the constant: the intercept, or the steadiest one.
    far = np.flatnonzero(offsets > 2 * data)
    steadiness = offsets[far] / (data + penalty + _ROUNDING * offsets)[far]
    pivot = len(means) - 1 if intercept else int(far[steadiness.argmax()]) if len(far) else 0
    centred = far[far != pivot]
    ratios = means[centred] / means[pivot]
    kept = data + offsets
    kept[centred] = data[centred] + ratios * ratios * data[pivot]
    penalty[centred] += ratios * ratios * penalty[pivot]
    # Nothing is left of a second constant column. Its own size keeps its coefficient small.
    data = np.where(kept + penalty > _ROUNDING * offsets, kept, offsets)

    total = data + penalty
    seen = total > 0
    typical = float(np.median(total[seen])) if seen.any() else 1.0
    data[~seen] = total[~seen] = typical
    unit = nearest_unit(math.sqrt(typical))
    exponents = np.frexp(np.sqrt(2 * total) / unit)[1] - 1  # The nearest power of two.
    message = pb.Basis(
        scales=Grid(unit, exponents.clip(-MAX_EXPONENT, MAX_EXPONENT).astype(np.int64)).pack(),
        outputs=outputs if outputs > 1 else None,
        pivot=pivot if len(centred) else None,
        centred=centred.tolist(),
        ratios=ratios.tolist(),
    )
    basis = Basis.read(message.SerializeToString(), len(means) * outputs)
    squares = basis.scales * basis.scales
    return basis, Diagonal(data / squares, penalty / squares)


def _pool(clients: Sequence[Columns]) -> tuple[float, Floats, Floats]:
    """The mean mass, and each column's mean and variance over all clients."""
    mass = math.fsum(client.mass for client in clients)
    means, variances = np.zeros((2, len(clients[0].spreads)))
    for client in clients:
        means[client.centred] += client.mass / mass * client.centres
    for client in clients:
        apart = means.copy()
        apart[client.centred] -= client.centres
        variances += client.mass / mass * (client.spreads * client.spreads + apart * apart)
    return mass / len(clients), means, variances
