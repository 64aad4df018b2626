"""The clients' evidence added up, and the estimates of the gap f(x) − f* that it gives."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from canita_common.arrays import Floats
from canita_common.evidence import Evidence

ASSUMED_CONDITIONING = 2.0**-13
"""Where a client could not measure it."""


class Pool:
    """Arrays have a row per column, and a column per output."""

    def __init__(self, read: Callable[[], Iterator[Evidence]], x: Floats, l2: Floats) -> None:
        """`read` decodes the clients one by one, and `l2` holds each column's penalty."""
        self.centres = _median_centres(read, len(x))
        self._l2, self._gradient = l2[:, None], l2[:, None] * x
        self._exact_gradient = self._gradient.flatten()
        self._factor: Floats | None = None
        self._masses, self._slopes = np.zeros((2, x.shape[1]))
        self._supports, self._noise = np.zeros((2, *x.shape))
        self._totals = np.zeros((4, *x.shape))
        self.singular, self.separated = False, True
        for each in read():
            self._add(each)
        # The square roots of the Hessian's diagonal, times four readings of the conditioning.
        scales = _ratio(self._totals, np.sqrt(self._supports))
        self.plain, self.trusted, self.measured, self.assumed = scales
        self.spreads = _ratio(self._totals[0].sum(axis=1), self._supports.sum(axis=1))

    def _add(self, each: Evidence) -> None:
        shift = (each.centres - self.centres)[:, None]
        totals = each.supports * each.spreads + each.masses * np.abs(shift)
        least = each.conditioning
        trusted = 0.0 if each.local_dependence else least
        readings = (1, trusted, least or ASSUMED_CONDITIONING, max(trusted, ASSUMED_CONDITIONING))
        for total, reading in zip(self._totals, readings, strict=True):
            total += math.sqrt(reading) * totals
        self._supports += np.where(shift, each.masses, each.supports)
        self._gradient += each.gradient + each.slopes * shift
        rounding = each.step * each.spreads * np.sqrt(each.supports / 12)
        np.hypot(self._noise, rounding, out=self._noise)
        self._masses += each.masses
        self._slopes += each.slopes
        self.singular |= each.singular
        self.separated &= each.separated
        if each.matrix:
            factor, gradient = each.matrix
            earlier = self._factor
            if earlier is None:
                earlier = np.diag(np.sqrt(self._l2).repeat(len(self._masses)))
            self._factor = np.asarray(np.linalg.qr(np.vstack([earlier, factor]), mode="r"))
            self._exact_gradient += gradient

    def diagonal_gap(self, scales: Floats, *, intercept: bool) -> float:
        """½gᵀH⁻¹g, if the centred columns were uncorrelated.

        With `intercept`, some columns are taken to add up to a constant, which absorbs the centres.
        Without it, H is a diagonal plus mass·ccᵀ, where c holds the centres.
        """
        scales = np.hypot(scales, np.sqrt(self._l2))
        roots = np.sqrt(self._masses)
        terms = np.vstack([_ratio(self._gradient, scales), self._slopes / roots])
        if not (intercept or ((scales == 0) & (self.centres != 0)[:, None]).any()):
            along = np.vstack([_ratio(self.centres[:, None], scales), -1 / roots])
            along /= np.abs(along).max(axis=0)
            terms -= along * (terms * along).sum(axis=0) / np.square(along).sum(axis=0)
        gap = float(np.square(terms).sum() / 2)
        return math.inf if math.isnan(gap) else gap

    def noise(self, scales: Floats) -> float:
        """What the rounding of the gradients may add to that gap, or hide."""
        scales = np.hypot(scales, np.sqrt(self._l2))
        return float(np.square(_ratio(self._noise, scales)).sum() / 2)

    def newton(self) -> tuple[float, Floats] | None:
        """½gᵀH⁻¹g, and how far the Newton step moves each column, if the matrices were sent."""
        if self._factor is None:
            return None
        lengths = np.hypot.reduce(self._factor, axis=0)
        factor, gradient = _ratio(self._factor, lengths), _ratio(self._exact_gradient, lengths)
        if not np.isfinite(factor).all():
            return math.inf, np.zeros(len(self.centres))
        _, values, directions = np.linalg.svd(factor)
        kept = values > 3e-14  # Below that, columns are dependent to within their own rounding.
        terms = directions[kept] @ gradient / values[kept]
        step = _ratio(terms / values[kept] @ directions[kept], lengths).reshape(self.plain.shape)
        return float(terms @ terms / 2), np.abs(step * self.plain).max(axis=1)


def _median_centres(read: Callable[[], Iterator[Evidence]], width: int) -> Floats:
    """Weighted by mass. Only a column that half of the mass has centred can have one."""
    votes, masses = np.zeros(width), []
    for each in read():
        masses.append(each.masses.sum())
        votes += masses[-1] * (each.centres != 0)
    centres, voted = np.zeros(width), np.flatnonzero(2 * votes >= sum(masses))
    if len(voted):
        theirs = np.array([each.centres[voted] for each in read()])
        order = theirs.argsort(axis=0, kind="stable")
        middle = (2 * np.array(masses)[order].cumsum(axis=0) >= sum(masses)).argmax(axis=0)
        centres[voted] = np.take_along_axis(theirs, order, 0)[middle, np.arange(len(voted))]
    return centres


def _ratio(above: Floats, below: Floats) -> Floats:
    """0/0 is 0."""
    return np.where(above == 0, 0.0, above / below)
