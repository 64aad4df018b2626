"""The clients' evidence added up, and the estimates of the gap that a diagonal Hessian gives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from canita_common.arrays import Floats, Ints
from canita_common.evidence import Evidence, unpack_centres
from canita_common.stubs import convergence_pb2 as pb

ASSUMED_CONDITIONING = 2.0**-13
"""Of the columns that no Hessian covers. Any less, and a gap of 1e-9 could look large."""


@dataclass(frozen=True)
class _Sizes:
    """For each client, the columns whose typical size it gave, and those sizes.

    They are unpacked on each pass, since together they would take clients × columns.
    """

    messages: Sequence[pb.Evidence]
    shape: tuple[int, ...]

    def __iter__(self) -> Iterator[tuple[Ints, Floats]]:
        for message in self.messages:
            sizes = Evidence.unpack(message, *self.shape).sizes
            yield np.flatnonzero(sizes), sizes[sizes > 0]


class Pool:
    """Arrays have a row per column, and a column per output.

    A column's scale stands for the square root of the Hessian's diagonal. It comes from the mean
    absolute deviation, because a few extreme rows can make up nearly all of the Hessian and yet
    stop mattering after a short step.
    """

    def __init__(
        self, messages: Sequence[pb.Evidence], x: Floats, l2: Floats, block: list[int]
    ) -> None:
        """`l2` holds each column's penalty. The messages have the block's exact gradient."""
        self.centres = _median_centres(messages, len(x))
        self._l2, self._gradient = l2[:, None], l2[:, None] * x
        self._penalty = float((self._gradient * x).sum() / 2)
        self._masses, self._measured_masses, self._slopes = np.zeros((3, x.shape[1]))
        self._supports, self._noise = np.zeros((2, *x.shape))
        # Sums of absolute deviations: of all, of those that cannot be a centre's rounding, and of
        # all shrunk by each client's conditioning.
        self._totals, self._fine, self._measured = np.zeros((3, *x.shape))
        self._singular, self.separated = False, True
        self.sizes = _Sizes(messages, x.shape)
        for message in messages:  # One at a time, since each is as large as the model.
            self._add(Evidence.unpack(message, *x.shape))
        if block:
            exact = sum(np.frombuffer(each.block.gradient, "<f8") for each in messages)
            centred = np.reshape(exact, (len(block), -1)) - self.centres[block, None] * self._slopes
            varies = self._supports[block] > 0
            self._gradient[block], self._noise[block] = (self._l2 * x)[block] + varies * centred, 0
        totals = np.where(self._fine, self._fine, self._totals)
        self.scales = ratio(totals, np.sqrt(self._supports))
        self.spreads = ratio(totals.sum(axis=1), self._supports.sum(axis=1))

    def _add(self, each: Evidence) -> None:
        shift, totals = (each.centres - self.centres)[:, None], each.supports * each.spreads
        apart, coarse = each.masses * np.abs(shift), each.few_rows & (each.centres != 0)[:, None]
        self._totals += apart + totals
        # The deviations from a coarse centre may be nothing but its rounding.
        self._fine += np.where(coarse, np.maximum(apart - 1.5 * totals, 0), apart + totals)
        self._measured += math.sqrt(each.conditioning) * totals
        self._supports += np.where(shift, each.masses, each.supports)
        self._gradient += each.gradient + each.slopes * shift
        rounding = each.step * each.spreads * np.sqrt(each.supports / 12)
        np.hypot(self._noise, rounding, out=self._noise, where=rounding > 0)
        self._masses += each.masses
        self._measured_masses += max(each.conditioning, ASSUMED_CONDITIONING) * each.masses
        self._slopes += each.slopes
        self._singular |= each.singular
        self.separated &= each.separated

    def densest(self, count: int) -> list[int]:
        """Ids, dates, amounts and the intercept: the columns most likely to be nearly collinear."""
        density = np.where(self.centres, math.inf, self._supports.sum(axis=1))
        return sorted(np.argsort(-density, kind="stable")[:count].tolist())

    def plain_gap(self) -> float:
        """If the centred columns are uncorrelated, less what rounding may have added."""
        gap, noise = self._decrement(self.scales, self._masses)
        return max(0.0, math.sqrt(gap) - 4 * math.sqrt(noise)) ** 2

    def measured_gap(self) -> float:
        """If they are as correlated as the clients measured."""
        scales, softmax = ratio(self._measured, np.sqrt(self._supports)), len(self._masses) > 1
        if softmax:  # The classes are correlated too, which nobody measures.
            scales /= 8
        gap = sum(self._decrement(scales, self._measured_masses, self._singular))
        return gap + (self._penalty_gap(0) if self._singular or softmax else 0)

    def assumed_gap(self) -> float:
        """If they are no more correlated than is assumed."""
        usual = np.median(self.scales[self.scales > 0]) if self.scales.any() else 1
        least = min(float(self._l2.max() / usual**2), 1.0)
        return self._gap_at(ASSUMED_CONDITIONING) + self._penalty_gap(least)

    def _penalty_gap(self, conditioning: float) -> float:
        """What can be gained in directions that change nothing but the penalty."""
        return self._penalty and min(self._penalty, self._gap_at(conditioning))

    def _gap_at(self, conditioning: float) -> float:
        masses = max(conditioning, ASSUMED_CONDITIONING) * self._masses
        return sum(self._decrement(math.sqrt(conditioning) * self.scales, masses))

    def _decrement(
        self, scales: Floats, masses: Floats, spans_constant: bool = False
    ) -> tuple[float, float]:
        """½gᵀH⁻¹g, and the part of it that the gradient's rounding is expected to make up.

        H is a diagonal plus mass·ccᵀ, where c holds the centres. If some columns add up to a
        constant, as an intercept does, that absorbs the centres and is one more coordinate.
        """
        scales, roots = np.hypot(scales, np.sqrt(self._l2)), np.sqrt(masses)
        terms = np.vstack([ratio(self._gradient, scales), self._slopes / roots])
        if not (spans_constant or (scales[self.centres != 0] == 0).any()):
            # Without that coordinate, one direction is out of reach.
            along = np.vstack([ratio(self.centres[:, None], scales), -1 / roots])
            along /= np.abs(along).max(axis=0)
            terms -= along * (terms * along).sum(axis=0) / np.square(along).sum(axis=0)
        gap, noise = (float(np.square(a).sum() / 2) for a in (terms, ratio(self._noise, scales)))
        return math.inf if math.isnan(gap) else gap, noise


def _median_centres(messages: Sequence[pb.Evidence], width: int) -> Floats:
    """Weighted by mass. Only a column that half of the mass has centred can have one."""
    masses = np.array([np.frombuffer(each.masses, "<f8").sum() for each in messages])
    votes, centres = np.zeros((2, width))
    for each, mass in zip(messages, masses, strict=True):
        votes[list(each.centred)] += mass
    voted = np.flatnonzero(2 * votes >= masses.sum())
    theirs = np.array([unpack_centres(each, width)[voted] for each in messages])
    order = theirs.argsort(axis=0, kind="stable")
    middle = (2 * masses[order].cumsum(axis=0) >= masses.sum()).argmax(axis=0)
    centres[voted] = np.take_along_axis(theirs, order, 0)[middle, np.arange(len(voted))]
    return centres


def ratio(above: Floats, below: Floats) -> Floats:
    """0/0 is 0."""
    return np.where(above == 0, 0.0, above / below)
