"""The clients' functions fᵢ: their values, gradients and smoothness constants."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, diags_array
from scipy.special import kl_div, logsumexp

from canita_client.objective.losses import BUILT_IN
from canita_client.objective.spectrum import largest_squared_singular_value
from tests.methods.federation import problem_of
from tests.support.shards import pooled, small_shards

every_loss = pytest.mark.parametrize("loss", BUILT_IN)
smooth_loss = pytest.mark.parametrize("loss", ["logistic", "squared", "softmax"])
with_and_without_intercept = pytest.mark.parametrize("intercept", [False, True])


def point(problem, seed=0):
    return np.random.default_rng(seed).standard_normal(problem.dimension)


def differences(function, x, h=1e-5):
    """Central differences along each coordinate, stacked on the last axis."""
    return np.stack([(function(x + e) - function(x - e)) / (2 * h) for e in h * np.eye(len(x))], -1)


def largest_curvatures(problem, x):
    hessians = differences(lambda x: problem.evaluate(x, values=False)[1], x)
    return np.linalg.eigvalsh(hessians)[:, -1]


@every_loss
@with_and_without_intercept
def test_the_clients_mean_is_the_pooled_loss_and_the_intercept_is_free(loss, intercept):
    shards = small_shards(loss)
    problem = problem_of(shards, loss, 0.3, intercept)
    X, y = pooled(shards)
    x = point(problem).reshape(8 + intercept, -1)
    u = X @ x[:8] + x[8:].sum(axis=0)
    if loss == "softmax":
        rows = logsumexp(u, axis=1) - u[np.arange(len(y)), y.astype(int)]
    elif loss == "poisson":
        rows = kl_div(y, np.exp(u[:, 0]))
    else:
        rows = np.log(1 + np.exp(-y * u[:, 0])) if loss == "logistic" else (u[:, 0] - y) ** 2 / 2
    values = problem.evaluate(x.ravel(), values=True)[0]
    assert_allclose(values.mean(), rows.mean() + 0.3 / 2 * np.sum(x[:8] ** 2), rtol=1e-13)


@every_loss
@with_and_without_intercept
def test_gradients_match_finite_differences(loss, intercept):
    problem = problem_of(small_shards(loss), loss, 0.3, intercept)
    x = point(problem)
    gradients = problem.evaluate(x, values=True)[1]
    expected = differences(lambda x: problem.evaluate(x, values=True)[0], x)
    assert_allclose(gradients, expected, rtol=1e-7 * (loss == "poisson"), atol=1e-8)
    assert_array_equal(problem.evaluate(x, values=False)[1], gradients)


@smooth_loss
@with_and_without_intercept
def test_no_hessian_exceeds_the_smoothness_constant(loss, intercept):
    problem = problem_of(small_shards(loss), loss, 0.3, intercept)
    for seed, scale in enumerate([0, 0.03, 0.3, 3]):
        curvatures = largest_curvatures(problem, scale * point(problem, seed))
        assert (curvatures <= problem.smoothness() * (1 + 1e-8)).all()


@smooth_loss
def test_the_smoothness_constant_is_reached(loss):
    problem = problem_of(small_shards("logistic"), loss, 0.3)
    at_zero = largest_curvatures(problem, np.zeros(problem.dimension))
    assert_allclose(problem.smoothness(), at_zero, rtol=1e-7)


@pytest.mark.parametrize("margin", [0, 1e-20, 30, 699, 701, 709.9, 746, 1e5, 1e300])
def test_the_logistic_loss_keeps_its_digits_at_large_margins(margin):
    scores, labels = np.array([margin, -margin] * 2, float), np.array([1.0, 1.0, -1.0, -1.0])
    values, slopes = BUILT_IN["logistic"].evaluate(scores, labels, values=True)
    odds = math.exp(-margin)
    right, wrong = math.log1p(odds), margin + math.log1p(odds)
    assert_allclose(values, [right, wrong, wrong, right], rtol=1e-14, atol=1e-307)
    assert_allclose(slopes * (1 + odds), [-odds, -1, 1, odds], rtol=1e-14, atol=1e-307)


@pytest.mark.parametrize("margin", [800, 1e300])
def test_softmax_is_finite_at_large_margins(margin):
    scores = margin * np.array([[1.0, 0, -1], [1, 0, -1], [-1, -1, -1]])
    values, slopes = BUILT_IN["softmax"].evaluate(scores, np.array([0, 2, 1]), values=True)
    assert_allclose(values, [0, 2 * margin, math.log(3)])
    assert_allclose(slopes, [[0, 0, 0], [1, 0, -1], [1 / 3, -2 / 3, 1 / 3]])


@every_loss
def test_a_clients_bits_do_not_depend_on_who_shares_its_process(loss):
    shards = small_shards(loss, sizes=(131, 131, 131))
    together = problem_of(shards, loss, 0.3, True)
    x = point(together)
    values, gradients = together.evaluate(x, values=True)
    for i, shard in enumerate(shards):
        alone = problem_of([shard], loss, 0.3, True)
        value, gradient = alone.evaluate(x, values=True)
        assert (value[0], alone.smoothness()[0]) == (values[i], together.smoothness()[i])
        assert_array_equal(gradient[0], gradients[i])


def assert_tight_upper_bound(matrix, slack=1e-8):
    exact = np.linalg.norm(matrix.toarray(), 2) ** 2
    assert exact * (1 - 1e-13) <= largest_squared_singular_value(matrix) <= exact * (1 + slack)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.integers(-3, 3)))
def test_the_spectral_bound_is_tight_on_small_structured_matrices(matrix):
    assert_tight_upper_bound(csr_array(matrix))


@pytest.mark.parametrize(
    "shape", [(300, 120), (120, 300), (1, 50), (50, 1), (1, 2**18), (3, 2**18)]
)
@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
def test_the_spectral_bound_is_tight_at_any_shape_and_scale(shape, scale):
    rng = np.random.default_rng(0)
    matrix = csr_array(rng.standard_normal(shape) * (rng.random(shape) < 0.2))
    assert_tight_upper_bound(matrix * scale)


def test_the_spectral_bound_errs_upwards_when_the_top_eigenvalues_crowd():
    differences = diags_array([1.0, -1.0], offsets=[0, 1], shape=(400, 400), format="csr")
    assert_tight_upper_bound(differences, slack=0.01)
    assert_tight_upper_bound(diags_array(np.linspace(0.9, 1, 400), format="csr"), slack=0.01)
