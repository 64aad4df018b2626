"""The search for the best step scale of one method and compressor.

It goes in waves, and each wave follows from the rows of earlier ones alone. So the result is the
same whatever runs the cells, in whatever order, and however often it is interrupted.

A run that was stopped early counts as the best that it might still be (`Series.standing`), and the
search ends only when the leader's runs are whole. So no stopped run could have beaten it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from canita.report.choices import scale_text
from canita.report.comparison import Series, Target

MARGIN = 2
"""The scales that are tried on each side of the best. With one, noise would end many a search."""

BOUND = 20
"""The scales lie from 2^-BOUND to 2^BOUND."""

RULE = (
    "The best step scale is the one at which more than half of the seeds reach the target in the "
    "fewest rounds, among those at which every seed reaches it and none diverges or ends worse "
    "than it began. Ties go to the scale nearest 1."
)
SEARCH = (
    f"Powers of 2 were tried from 1 outwards, until {MARGIN} on each side of the best had lost, "
    f"up to {BOUND} doublings or halvings. Runs that could no longer win were stopped early."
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
            "is the one at which more than half did first, or else that ended nearest to it. More "
            "--rounds may help."
        )
    if left := [best.name for best, _ in ends if _left_again(best, target)]:
        yield (
            f"At its best step scale, {', '.join(left)} reached the target but ended short of it, "
            "so a smaller step may serve a longer run better."
        )
    if ends and all(best.least_rounds(target) == 0 for best, _ in ends):
        yield "The target is met before the first step, so all step scales tie. Set a harder one."
    for best, group in ends:
        if best is group[0] or best is group[-1]:
            side = "smallest" if best is group[0] else "largest"
            yield f"The best step scale of {best.name}, {best.step_scale:g}, is the {side} tried."
    for group in several:
        yield from _troubles(group)


def _left_again(series: Series, target: Target) -> bool:
    """Whether all seeds reached the target, and yet the median one does not meet it at the end."""
    end = series.final_accuracy if target.kind == "accuracy" else series.final_loss
    return series.arrives(target) and end is not None and not target.is_met(end, True)


def _troubles(group: Sequence[Series]) -> Iterator[str]:
    """Those that the table, which has the best scale's, would hide."""
    name = group[0].name
    if all(series.trouble for series in group):
        yield f"{name} has no best step scale: at each, a run diverged or failed."
    elif any(cell.status == "diverged" for s in group if s.is_theory for cell in s.cells):
        yield f"At the step scale 1, a run of {name} diverged."
    if lost := [(s, cell) for s in group for cell in s.cells if cell.record is None]:
        scales = ", ".join(dict.fromkeys(scale_text(series.step_scale) for series, _ in lost))
        yield f"{name} failed at the step scale {scales}: {lost[0][1].reason}"
