"""The search for the best step scale of one method and compressor.

It goes in waves, and each wave follows from the rows of earlier ones alone. So the result is the
same whatever runs the cells, in whatever order, and however often it is interrupted.

A run that was stopped early counts as the best that it might still be (`Series.standing`), and the
search ends only when the leader's runs are whole. So no stopped run could have beaten it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from canita.report.comparison import Series, Target

MARGIN = 2
"""The scales that are tried on each side of the best. With one, noise would end many a search."""

BOUND = 20
"""The scales lie from 2^-BOUND to 2^BOUND."""

RULE = (
    "The best step scale is the one at which more than half of the seeds reach the target in the "
    "fewest rounds, among those at which every seed reaches it and none diverges. Ties go to the "
    "scale nearest 1."
)
SEARCH = (
    f"Powers of 2 were tried from 1 outwards, until {MARGIN} on each side of the best had lost, "
    f"but not beyond 2^±{BOUND}. Runs that could no longer win were stopped early."
)
UNFINISHED = "The search for the best steps has not ended. The same command goes on with it."


class Trial(NamedTuple):
    scale: float
    seed: int
    budget: float | None
    """It stops at the target or after this many rounds, which may be infinity. None runs it all."""


def next_trials(tried: Sequence[Series], target: Target) -> list[Trial]:
    """Nothing once the best is known. `tried` begins as theory's step alone."""
    leader = min(tried, key=lambda series: series.standing(target))
    scale, stopped, arrives = leader.step_scale, leader.stopped, leader.arrives(target)
    if any(cell.record is None for cell in leader.cells):
        return []  # A fault, which another step is unlikely to mend.
    if short := [cell for cell in stopped if cell.cost("round", target) == math.inf]:
        return [Trial(scale, cell.seed, math.inf) for cell in short]
    if (arrives or not stopped) and (scales := _untried_beside(leader, tried)):
        budget = leader.least_rounds(target) if arrives else math.inf
        return [Trial(other, cell.seed, budget) for other in scales for cell in leader.cells]
    # The figures need its whole curves, and it may yet diverge beyond the target.
    return [Trial(scale, cell.seed, None) for cell in stopped]


def _untried_beside(leader: Series, tried: Sequence[Series]) -> list[float]:
    """Larger ones come first: they usually win, which leaves the smaller ones less to spend."""
    k, known = round(math.log2(leader.step_scale)), {series.step_scale for series in tried}
    larger, smaller = (
        [2.0**j for j in powers if abs(j) <= BOUND and 2.0**j not in known]
        for powers in (range(k + 1, k + MARGIN + 1), range(k - MARGIN, k))
    )
    return larger if larger and not leader.trouble else smaller


def remarks(groups: Sequence[Sequence[Series]], target: Target) -> Iterator[str]:
    """What a reader must know about the winners of a search or a list."""
    several = [group for group in groups if len(group) > 1]
    ends = [(series, group) for group in several for series in group if series.is_best]
    if short := [best.name for best, _ in ends if not best.arrives(target)]:
        yield (
            f"At no step scale did every seed of {', '.join(short)} reach the target, so the best "
            "is the one that ended nearest to it. More --rounds may help."
        )
    for best, group in ends:
        if best is group[0] or best is group[-1]:
            side = "smallest" if best is group[0] else "largest"
            yield f"The best step scale of {best.name}, {best.step_scale:g}, is the {side} tried."
    for group in several:
        if all(series.trouble for series in group):
            yield f"{group[0].name} has no best step scale: at each, a run diverged or failed."
