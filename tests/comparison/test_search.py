"""The search for a step scale, on runs that are made up so as to mislead it."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest

from canita.comparison import search
from canita.report.comparison import Cell, Series, Target
from canita.report.record import RunRecord

TARGET, ROUNDS, NEVER = Target("loss", 1, 1), 60, math.inf


class Fate(NamedTuple):
    arrives: float
    diverges: float = NEVER
    final: float = 2
    """The loss until it arrives."""
    rebound: float | None = None
    """The loss in the last round, if it leaves the target again."""


def cell(seed, fate, budget=None):
    end = min(fate.diverges, ROUNDS)
    stop = end if budget is None else min(end, budget, fate.arrives)
    status = "stopped" if stop < end else "diverged" if fate.diverges <= ROUNDS else "finished"
    t = np.arange(stop + 1)
    losses = np.where(t < fate.arrives, fate.final, 0.5)
    if fate.rebound and stop == ROUNDS:
        losses[-1] = fate.rebound
    metrics = {"round": t, "loss": losses, "loss_is_estimate": 0 * t}
    return Cell(seed, "", status, "", RunRecord({}, metrics))


def tune(fates, seeds=1):
    """`fates(k, seed)` is of the scale 2^k. Returns the best k, each k's series, and the cost."""
    tried, spent = {}, 0
    trials = [search.Trial(1.0, seed, None) for seed in range(seeds)]
    for _ in range(200):
        for scale, seed, budget in trials:
            k = int(math.log2(scale))
            cells = tried.setdefault(k, Series("m", "c", None, [None] * seeds, scale)).cells
            cells[seed] = cell(seed, fates(k, seed), budget)
            spent += cells[seed].record.metrics["round"][-1]
        if not (trials := search.next_trials(list(tried.values()), TARGET)):
            return min(tried, key=lambda k: tried[k].standing(TARGET)), tried, spent
    pytest.fail("the search does not end")


def best_of_whole_runs(fates, powers, seeds):
    """The rule as the report states it, written without the product's code."""

    def rank(k):
        each = [fates(k, seed) for seed in range(seeds)]
        if any(fate.diverges <= ROUNDS for fate in each):
            return (2, k)
        most = (t for t in range(ROUNDS + 1) if 2 * sum(f.arrives <= t for f in each) > seeds)
        rounds = next(most, NEVER)
        if any(fate.arrives > ROUNDS for fate in each):
            ends = sorted(fate.final if fate.arrives > ROUNDS else 0.5 for fate in each)
            return (1, rounds, ends[seeds // 2], abs(k), k)
        return (0, rounds, abs(k), k)

    return min(powers, key=rank)


@pytest.mark.parametrize("seeds", [1, 2, 3, 4])
def test_stopping_early_never_changes_the_winner(seeds):
    for case in range(100):

        def fates(k, seed, case=case):
            rng = random.Random(f"{case} {k} {seed}")
            arrives = NEVER if rng.random() < case % 4 / 5 else rng.randint(1, 1 + case % 70)
            diverges = rng.randint(1, ROUNDS) if rng.random() < case % 3 / 6 else NEVER
            return Fate(arrives, diverges, rng.choice([2, 3, 4]))

        best, tried, _ = tune(fates, seeds)
        assert best == best_of_whole_runs(fates, tried, seeds), case
        assert not tried[best].stopped
        assert not tried[0].stopped
        assert tried[best].trouble or set(range(best - 2, best + 3)) <= set(tried)


@pytest.mark.parametrize("best", [-7, -1, 0, 9])
def test_the_range_widens_in_either_direction(best):
    found, tried, spent = tune(lambda k, seed: Fate(10 + 3 * abs(k - best)))
    assert found == best
    assert set(range(min(0, best - 2), max(0, best + 2) + 1)) <= set(tried)
    assert spent < 0.7 * ROUNDS * len(tried)
    loser = tried[best + 2 if best >= 0 else best - 2].cells[0]
    assert (loser.status, loser.cost("round", TARGET)) == ("stopped", math.inf)


@pytest.mark.parametrize(
    ("fates", "seeds", "best"),
    [
        ([Fate(1), Fate(30), Fate(30)], 3, 0),
        ([Fate(1), Fate(21)], 2, 0),
        ([Fate(1), Fate(1), Fate(NEVER)], 3, 0),
        ([Fate(1), Fate(1), Fate(1, diverges=50)], 3, 0),
        ([Fate(19), Fate(19), Fate(59)], 3, 1),
    ],
    ids=["one lucky", "one lucky of two", "one short", "one diverges later", "most are faster"],
)
def test_a_scale_wins_only_with_most_seeds_and_none_lost(fates, seeds, best):
    assert tune(lambda k, seed: fates[seed] if k == 1 else Fate(20 + abs(k)), seeds)[0] == best


@pytest.mark.parametrize(("rebound", "best"), [(1.5, 1), (3, 0)])
def test_a_scale_that_touches_the_target_and_ends_worse_than_it_began_loses(rebound, best):
    assert tune(lambda k, _: Fate(5, rebound=rebound) if k == 1 else Fate(30))[0] == best


def test_a_scale_that_most_seeds_reach_beats_one_that_only_ends_nearer():
    def series(scale, *losses):
        rows = [{"round": np.arange(3), "loss": np.array(each)} for each in losses]
        records = [RunRecord({}, each | {"loss_is_estimate": np.zeros(3)}) for each in rows]
        return Series("m", "c", None, [Cell(0, "", "finished", "", r) for r in records], scale)

    noisy, slow = series(1, [9, 1, 3], [9, 1, 3], [9, 3, 3]), series(0.5, *[[9, 4, 2]] * 3)
    assert noisy.standing(TARGET) < slow.standing(TARGET)


@pytest.mark.parametrize("fate", [Fate(7), Fate(NEVER)])
def test_a_plateau_keeps_theorys_step(fate):
    best, tried, _ = tune(lambda k, seed: fate)
    assert (best, sorted(tried)) == (0, [-2, -1, 0, 1, 2])


def test_from_a_step_that_diverges_it_only_goes_down():
    best, tried, _ = tune(lambda k, seed: Fate(NEVER, diverges=3) if k > -5 else Fate(10 - k))
    assert (best, max(tried)) == (-5, 0)


def test_if_none_arrives_the_nearest_wins_and_the_range_has_a_bound():
    best, tried, _ = tune(lambda k, seed: Fate(NEVER, final=100 - k))
    assert best == max(tried) == search.BOUND
    _, tried, _ = tune(lambda k, seed: Fate(NEVER, diverges=3))
    assert min(tried) == -search.BOUND
