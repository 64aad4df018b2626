"""Over 0.01 above the optimum is never converged, and within 1e-9 always is."""

from collections import Counter

import numpy as np
import pytest

import canita
from canita_common.methods import METHODS
from tests.convergence.exchange import Sites, parameters
from tests.convergence.optimum import Pooled
from tests.convergence.tables import OBJECTIVES, generate, generate_glm


def sites_of(table, X=None):
    terms = {"loss": table.loss, "l2": table.l2, "intercept": table.intercept}
    terms |= {"weights": table.weights, "offsets": table.offsets}
    return Sites(
        table.X if X is None else X, table.y, table.sizes, OBJECTIVES.get(table.loss), **terms
    )


def surely_converged_within(table):
    """1e-9, but for the two kinds of table on which the check is known to be too cautious."""
    if np.mean(np.array(table.sizes) <= 2) > 0.5 and 2 in table.sizes:
        return -np.inf  # Most clients withhold their Hessians, and those of two rows lose part.
    if table.loss in OBJECTIVES and {"outlier", "skewed"} & set(table.kinds):
        return 1e-13  # An objective does not show whether an extreme row has any curvature.
    return 1e-9


def hold_to_the_bounds(table, gap, converged, seen):
    if gap > 0.01:
        assert not converged, f"{gap:g} above the optimum of {table}"
        seen["far"] += 1
    elif gap <= surely_converged_within(table):
        assert converged, f"only {gap:g} above the optimum of {table}"
        seen["near"] += 1


def check_points(table, seed, seen, mixed=True):
    """With `mixed`, every other point is the end of a run long enough to afford a Hessian."""
    pooled, sites = Pooled(table), sites_of(table)
    least, points = pooled.hard_points(seed)
    for i, x in enumerate(points):
        verdict = sites.exchange(x, spent=[0, 1e5][(i + seed) % 2 * mixed]).verdict
        assert verdict.converged or verdict.advice
        hold_to_the_bounds(table, pooled.loss(x) - least, verdict.converged, seen)


def check_hard_points(seeds, wide):
    seen = Counter()
    for seed in seeds:
        check_points(generate(seed, wide), seed, seen)
    assert min(seen["far"], seen["near"]) >= len(seeds)


def check_runs(method, seeds, rounds):
    seen = Counter()
    for seed in seeds:
        table = generate(seed)
        if METHODS[method]().needs_l2:
            table.l2 = table.l2 or 1e-3
        pooled, loss = Pooled(table), OBJECTIVES.get(table.loss, table.loss)
        terms = {"loss": loss, "l2": table.l2, "intercept": table.intercept}
        if method == "scaffnew":
            terms["param"] = {"p": 0.2}  # By default it takes 1,000 steps a round on such tables.
        run = canita.fit(table.shards, method=method, rounds=rounds, workers=1, **terms)
        x = parameters(run.model, table.intercept)
        gap = pooled.loss(x) - pooled.loss(pooled.descend()[-1])
        hold_to_the_bounds(table, gap, run.summary["converged"], seen)
    assert seen


def test_hard_points():
    check_hard_points([4, 8, 23, 42, 57, 150], wide=False)


@pytest.mark.parametrize(
    ("seed", "sizes"), [(3096, [200]), (3325, [30, 30]), (5101, [30, 30]), (5275, [400, 400])]
)
def test_tables_whose_gaps_are_best_hidden(seed, sizes):
    table = generate(seed)
    table.sizes = sizes
    check_points(table, seed, seen := Counter(), mixed=False)
    assert seen["far"]


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 60), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_hard_points_with_counts_weights_and_offsets(seeds):
    seen = Counter()
    for seed in seeds:
        check_points(generate_glm(seed), seed, seen)
    assert min(seen["far"], seen["near"]) >= len(seeds)


def test_an_offset_that_separates_the_classes_leaves_a_finite_optimum():
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 80)
    run = canita.fit(random.normal(size=(80, 2)), y, offset=4 * y - 2, auto=True, clients=2)
    assert run.converged
    assert run.summary["loss"] > 0.1


def test_hard_points_of_wide_tables():
    check_hard_points([6], wide=True)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 160, 10))
def test_hard_points_of_many_tables(first):
    check_hard_points(range(first, first + 10), wide=False)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 15, 5))
def test_hard_points_of_many_wide_tables(first):
    tables = {seed: generate(seed, wide=True) for seed in range(first, first + 5)}
    # The optimum of a long, wide softmax table takes minutes.
    quick = [seed for seed, table in tables.items() if table.loss != "softmax" or len(table.y) < 99]
    check_hard_points(quick, wide=True)


@pytest.mark.parametrize("method", METHODS)
def test_runs(method):
    check_runs(method, [23, 69], rounds=60)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_many_runs(method):
    check_runs(method, range(100, 112), rounds=200)


@pytest.mark.parametrize("spent", [0, 1e9], ids=["diagonal", "hessian"])
@pytest.mark.parametrize("gap", [1e-4, 0.05])
def test_the_estimate_does_not_depend_on_the_units(gap, spent):
    random = np.random.default_rng(0)
    table = generate(0)
    table.X, table.y = random.normal(size=(600, 20)), random.integers(0, 2, 600).astype(float)
    table.sizes, table.loss, table.l2, table.intercept = [200] * 3, "logistic", 0.0, False
    pooled, units = Pooled(table), 10.0 ** random.uniform(-60, 60, 20)
    x = pooled.away(pooled.descend()[-1], random.normal(size=20), gap)
    plain = sites_of(table).exchange(x, spent).verdict
    scaled = sites_of(table, table.X * units).exchange(x / units, spent).verdict
    assert plain.converged == scaled.converged == (gap < 0.01)
    assert scaled.estimated_gap == pytest.approx(plain.estimated_gap, rel=0.3)
    assert gap / 2 < plain.estimated_gap < 10 * gap
