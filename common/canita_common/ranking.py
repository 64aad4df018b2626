"""The AUC of several sites' test rows, from sums over groups of rows with neighbouring scores.

Pairs of rows at one site are counted there, exactly. For a pair at two sites, each row stands at
its group's mean score. Its true score lies between the means of the groups on either side, and
within the reach that its group's variance allows (Samuelson's inequality). That bounds the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.stubs import results_pb2 as pb

_MOST_GROUPS, _MOST_IN_ALL = 1_000, 10_000
BYTES_PER_GROUP = 32


def most_groups(rankings: int) -> int:
    """In each of a client's rankings."""
    return max(1, min(_MOST_GROUPS, _MOST_IN_ALL // rankings))


@dataclass(frozen=True)
class Ranking:
    """results.proto defines each field."""

    means: Floats
    positives: Floats
    negatives: Floats
    reaches: Floats
    wins: float

    @classmethod
    def of_rows(cls, scores: Floats, positives: Floats, negatives: Floats, least: int) -> "Ranking":
        """Each row has its weight in `positives` or `negatives`. A group has `least` rows or more,
        unless there are fewer in all.
        """
        order = np.argsort(scores, kind="stable")
        scores, positives, negatives = scores[order], positives[order], negatives[order]
        starts = [0]
        while True:
            last = scores[min(starts[-1] + least, len(scores)) - 1]
            following = int(np.searchsorted(scores, last, side="right"))
            if following + least > len(scores):
                break
            starts.append(following)
        sizes = np.diff(starts, append=len(scores))
        lowest, highest = scores[starts], scores[starts + sizes - 1]
        # Clipped, so that rounding cannot part equal scores at two sites.
        means = np.add.reduceat(scores / sizes.repeat(sizes), starts).clip(lowest, highest)
        squares = np.add.reduceat(np.square(scores - means.repeat(sizes)), starts)
        # A little wider, so that rounding leaves no score out of reach.
        reaches = np.sqrt(squares * (sizes - 1) / sizes) * (1 + 1e-9)
        return cls(
            means,
            np.add.reduceat(positives, starts),
            np.add.reduceat(negatives, starts),
            reaches.clip(0, 1e300),
            _wins(scores, positives, scores, negatives),
        )

    @property
    def floors(self) -> Floats:
        """No score of a group is lower."""
        return (self.means - self.reaches).clip(min=np.append(-np.inf, self.means[:-1]))

    @property
    def ceilings(self) -> Floats:
        return (self.means + self.reaches).clip(max=np.append(self.means[1:], np.inf))

    def pack(self) -> pb.Ranking:
        return pb.Ranking(
            means=wire.pack_floats(self.means, "<f8"),
            positives=wire.pack_floats(self.positives, "<f8"),
            negatives=wire.pack_floats(self.negatives, "<f8"),
            reaches=wire.pack_floats(self.reaches, "<f8"),
            wins=self.wins,
        )

    @classmethod
    def unpack(cls, message: pb.Ranking) -> "Ranking":
        means, positives, negatives, reaches = (
            wire.unpack_floats(each, "<f8", len(message.means) // 8)
            for each in (message.means, message.positives, message.negatives, message.reaches)
        )
        counts = np.append(positives, negatives)
        wire.require(
            len(means)
            and (means[1:] > means[:-1]).all()
            and reaches.min() >= 0
            and 0 <= counts.min() <= counts.max() < 1e100
            and 0 <= message.wins <= 1.000001 * positives.sum() * negatives.sum(),
            "its ranking of test rows is impossible",
        )
        return cls(means, positives, negatives, reaches, message.wins)


def area(sites: Sequence[Ranking]) -> tuple[float, float] | None:
    """The AUC of all rows, and the most by which it can be off. None if they hold one class."""
    positives = np.concatenate([site.positives for site in sites])
    negatives = np.concatenate([site.negatives for site in sites])
    if not (pairs := float(positives.sum() * negatives.sum())):
        return None

    def share(up: Callable[[Ranking], Floats], down: Callable[[Ranking], Floats]) -> float:
        """With the class's rows at the scores `up`, and the other rows at `down`."""
        ups, downs = ([scores(site) for site in sites] for scores in (up, down))
        everywhere = _wins(np.concatenate(ups), positives, np.concatenate(downs), negatives)
        at_home = sum(
            _wins(own_up, site.positives, own_down, site.negatives)
            for site, own_up, own_down in zip(sites, ups, downs, strict=True)
        )
        return min(max((everywhere - at_home + sum(site.wins for site in sites)) / pairs, 0), 1)

    estimate = share(lambda site: site.means, lambda site: site.means)
    least = share(lambda site: site.floors, lambda site: site.ceilings)
    most = share(lambda site: site.ceilings, lambda site: site.floors)
    return estimate, max(estimate - least, most - estimate)


def _wins(up: Floats, positives: Floats, down: Floats, negatives: Floats) -> float:
    order = np.argsort(down, kind="stable")
    down, passed = down[order], np.cumulative_sum(negatives[order], include_initial=True)
    below, up_to = np.searchsorted(down, up, side="left"), np.searchsorted(down, up, side="right")
    return float((positives * (passed[below] + passed[up_to])).sum() / 2)
