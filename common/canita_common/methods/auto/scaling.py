"""From the moments of the clients' columns to a basis in which the Hessian is near the identity."""

import math
from collections.abc import Sequence

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, dot
from canita_common.grid import Grid, nearest_unit
from canita_common.methods.auto.basis import MAX_EXPONENT, Basis
from canita_common.methods.auto.columns import Moments
from canita_common.methods.auto.curvature import Curvature
from canita_common.methods.interface import Setup
from canita_common.stubs import federation_pb2 as pb

_ROUNDING = 1e-24
"""A variance below this share of the squared mean is what rounding leaves of a constant."""
_DEPENDENT = 1e-13
"""A column is a combination of the earlier ones if they explain all but this share of it."""
_FADED = 1e-16
"""Under the Poisson loss, a column's least curvature, as a share of the greatest."""


def standardise(clients: Sequence[Moments], run: Setup) -> tuple[bytes, Curvature]:
    """Centre the columns that lie far from zero, and scale all."""
    intercept, outputs = run.intercept, run.outputs
    mass, means, variances = _pool(clients)
    offsets, data = mass * means * means, mass * variances
    penalty = _penalties(run)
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
        scales=Grid(unit, exponents.clip(-MAX_EXPONENT, MAX_EXPONENT)).pack(),
        outputs=outputs if outputs > 1 else None,
        pivot=pivot if len(centred) else None,
        centred=centred.tolist(),
        ratios=ratios.tolist(),
    )
    basis = Basis.read(message.SerializeToString(), run.dimension)
    squares = basis.scales * basis.scales
    data, penalty = (data / squares).repeat(outputs), (penalty / squares).repeat(outputs)
    return basis.encoded, Curvature(data, penalty)


def decorrelate(basis: Basis, hessians: Sequence[Floats], run: Setup) -> tuple[bytes, Curvature]:
    """Give a basis a new M by Gram-Schmidt, with the Hessian as inner product."""
    basis, width, d = basis.unmixed(), len(basis.scales), run.dimension
    mixing = np.eye(width)
    pulls = _penalties(run).repeat(width) * basis.displacement(mixing.ravel())
    hessian = basis.gradients(pulls[None]).reshape(width, width)  # Only its upper half is used.
    for each in hessians:
        hessian += each / len(hessians)
    sizes = hessian.diagonal().copy()
    if run.unbounded_curvature:  # A column whose rows all count 0 loses its curvature without end.
        np.fill_diagonal(hessian, sizes := np.maximum(sizes, _FADED * sizes.max()))
    # Centring leaves only rounding of a second constant column, which must not be blown up.
    offsets = basis.ratios * basis.scales[basis.pivot] / basis.scales[basis.centred]
    rounding = _ROUNDING * offsets * offsets * sizes[basis.pivot]
    sizes[basis.centred] = np.maximum(sizes[basis.centred], rounding / _DEPENDENT)
    for k in range(width):
        if hessian[k, k] > _DEPENDENT * dot(mixing[:, k] ** 2, sizes):
            mixing[:, k] /= math.sqrt(hessian[k, k])
            overlaps = hessian[k, k + 1 :] / math.sqrt(hessian[k, k])
            hessian[k + 1 :, k + 1 :] -= np.outer(overlaps, overlaps)
            mixing[:, k + 1 :] -= np.outer(mixing[:, k], overlaps)
    if not np.isfinite(mixing.astype(np.float32)).all():
        raise OverflowError("the products of the columns are out of range")
    message = wire.parse(pb.Basis, basis.encoded)
    message.mixing = wire.pack_triangle(mixing, "<f4")
    return message.SerializeToString(), Curvature(np.ones(d), np.zeros(d))


def _penalties(run: Setup) -> Floats:
    """λ for each column."""
    penalties = np.full(run.dimension // run.outputs, run.l2, np.float64)
    if run.intercept:
        penalties[-1] = 0.0
    return penalties


def _pool(clients: Sequence[Moments]) -> tuple[float, Floats, Floats]:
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
