"""The pooled AUC from groups of scores, and its bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from canita_common.ranking import Ranking, area


def ranked(scores, truth, least, weights=1.0):
    return Ranking.unpack(Ranking.of_rows(scores, weights * truth, weights * ~truth, least).pack())


def sites(seed, sizes, digits=9):
    rng = np.random.default_rng(seed)
    for size in sizes:
        truth = rng.random(size) < rng.choice([0.1, 0.5, 0.9])
        yield (rng.normal(rng.normal(), 1, size) + truth).round(digits), truth


@given(
    st.integers(0, 10**6),
    st.lists(st.integers(1, 60), min_size=1, max_size=4),
    st.sampled_from([1, 2, 5, 20]),
    st.sampled_from([0, 1, 9]),
)
def test_the_exact_auc_is_within_the_bound(seed, sizes, least, digits):
    rows = list(sites(seed, sizes, digits))
    weights = [np.random.default_rng(seed).uniform(0.1, 3, size) for size in sizes]
    found = area([ranked(*own, least, w) for own, w in zip(rows, weights, strict=True)])
    scores, truth = map(np.concatenate, zip(*rows, strict=True))
    if truth.all() or not truth.any():
        assert found is None
        return
    exact = roc_auc_score(truth, scores, sample_weight=np.concatenate(weights))
    assert abs(found[0] - exact) <= found[1] + 1e-12
    if least == 1 or len(sizes) == 1:
        assert found[1] < 1e-12


@pytest.mark.parametrize(("rows", "bound", "error"), [(100, 0.1, 0.01), (2000, 0.005, 1e-4)])
def test_groups_of_five_cost_little(rows, bound, error):
    for seed in range(5):
        own = list(sites(seed, [rows] * 3))
        estimate, most = area([ranked(*each, 5) for each in own])
        scores, truth = map(np.concatenate, zip(*own, strict=True))
        assert 0 < most < bound
        assert estimate == pytest.approx(roc_auc_score(truth, scores), abs=error)


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 12), st.sampled_from([0, 9]))
def test_no_group_has_fewer_rows_than_asked(seed, size, least, digits):
    groups = ranked(*next(sites(seed, [size], digits)), least)
    counts = groups.positives + groups.negatives
    assert counts.sum() == size
    assert counts.min() >= min(least, size)
