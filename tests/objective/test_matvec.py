"""However the rows are stored, products with them are right, and blind to the grouping."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, vstack

import canita
from canita_client.objective import patterns
from canita_client.objective.matvec import Matvec, narrow


def categorical(rows, seed=0, values=(1.0,)):
    """Twelve one-hot features of three categories each, with one in twenty missing."""
    rng = np.random.default_rng(seed)
    hot = np.eye(3)[rng.integers(0, 3, (rows, 12))] * (rng.random((rows, 12, 1)) < 0.95)
    return csr_array(hot.reshape(rows, 36) * np.resize(values, 36))


def scattered(rows, width, seed=0, values=None):
    rng = np.random.default_rng(seed)
    places = np.arange(rows).repeat(12), rng.integers(0, width, 12 * rows)
    return csr_array(
        (rng.standard_normal(12 * rows) if values is None else np.full(12 * rows, values), places),
        (rows, width),
    )


def factor(matrix):
    return patterns.factor(matrix, slice(0, matrix.shape[0]))


@pytest.mark.parametrize("values", [(1.0,), (1.0, -2.5, 1e-3, 7.0)])
def test_categorical_rows_factor_exactly_into_far_fewer_entries(values):
    matrix = vstack([categorical(3000, values=values), csr_array((5, 36))], format="csr")
    before = matrix.copy()
    uses, pieces = factor(matrix)
    assert_array_equal((uses @ pieces).toarray(), matrix.toarray())
    assert uses.nnz + pieces.nnz < 0.45 * matrix.nnz
    assert_array_equal(matrix.data, before.data)


@pytest.mark.parametrize(
    "matrix",
    [categorical(100), scattered(1000, 36), scattered(1000, 900, values=1.0), csr_array((300, 4))],
    ids=["few rows", "continuous", "no repeats", "empty"],
)
def test_other_data_stays_as_it_is(matrix):
    assert factor(matrix) is None


def test_pieces_that_a_fingerprint_cannot_tell_apart_are_not_merged():
    matrix = categorical(3000, values=(1e30, 1e30, 1e30, 1.0, 1.0, 1.0))
    assert factor(matrix) is None


SHARDS = {
    "patterns": [categorical(900, 1), categorical(1500, 2)],
    "mixed": [scattered(300, 36), categorical(900), categorical(7), csr_array((2, 36))],
    # The first two count as wide on their own, but all together do not.
    "wide": [scattered(n, 2**17, n) for n in (50, 2, 1, 40_000)],
    "all wide": [scattered(n, 2**17, n) for n in (50, 1, 70)],
}


@pytest.mark.parametrize("outputs", [(), (3,)])
@pytest.mark.parametrize("shards", SHARDS.values(), ids=SHARDS)
def test_products_are_right_and_do_not_depend_on_the_grouping(shards, outputs):
    rng, sizes = np.random.default_rng(0), [shard.shape[0] for shard in shards]
    whole = narrow(vstack(shards, format="csr"))
    x, slopes = (rng.standard_normal((n, *outputs)) for n in whole.shape[::-1])
    together = Matvec(whole, sizes)
    scores, sums = together.scores(x), together.sums(slopes)
    assert_allclose(scores, whole @ x, atol=1e-12)
    bounds = pairwise(np.cumsum([0, *sizes]))
    for shard, (start, stop), own in zip(shards, bounds, sums, strict=True):
        assert_allclose(own, (shard.T @ slopes[start:stop]).ravel(), atol=1e-10)
        alone = Matvec(narrow(shard), [stop - start])
        assert_array_equal(alone.scores(x), scores[start:stop], strict=True)
        assert_array_equal(alone.sums(slopes[start:stop]), own[None], strict=True)


def test_a_federation_with_patterns_gives_one_model_however_it_is_laid_out():
    sites = [(shard, np.arange(shard.shape[0]) % 3 == 0) for shard in SHARDS["mixed"]]
    together = canita.fit(sites, rounds=20, intercept=True, workers=1)
    apart = canita.fit(sites, rounds=20, intercept=True, workers=4, transport="grpc")
    assert together.history["loss"][-1] < together.history["loss"][0]
    assert together.model.coef.tobytes() == apart.model.coef.tobytes()
