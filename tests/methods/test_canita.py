"""Algorithm 1 by hand, and what must stay true of its state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.methods.federation import Federation
from tests.support.shards import small_shards


@pytest.mark.parametrize(
    ("seed", "w", "y", "loss"),
    [
        (8, [1 / 24, 1 / 8], [7 / 96, 7 / 32], (65**2 + 25**2) / (4 * 24**2)),
        (42, [0, 0], [9 / 224, 27 / 224], 5 / 2),
    ],
    ids=["the coin moves w", "w stays"],
)
def test_one_round_worked_out_on_paper(seed, w, y, loss):
    """f₁ = (x₁ + 2x₂ − 3)²/2 and f₂ = (2x₁ − x₂ − 1)²/2, so L = 5. Rand-1 of 2 has ω = 1.

    Then b = 1, p = α = 1/2, θ₀ = 2/9, θ₁ = 3/14, β₀ = 81/10 and η₀ = 1/48. The gradients at 0 are
    (−3, −6) and (−2, 1). Both seeds draw the masks seen in the messages below.
    """
    shards = [(np.array([[1.0, 2.0]]), np.array([3.0])), (np.array([[2.0, -1.0]]), np.array([1.0]))]
    federation = Federation(shards, "canita", "randk:1", "squared", seed=seed)
    state = federation.method.state

    assert federation.round()[1] == (9 + 1) / 4
    line_5, line_6 = federation.gathered.messages
    assert_array_equal(line_5, [[0, -12], [-4, 0]])  # so g = (−2, −6)
    assert_array_equal(line_6, [[-6, 0], [0, 2]])
    assert_array_equal(federation.clients.shifts, [[-3, 0], [0, 1]])
    assert_array_equal(state.h, [-3 / 2, 1 / 2])
    assert_allclose(state.x, [3 / 16, 9 / 16], rtol=1e-7)  # −(η₀/θ₀)·g
    assert_allclose(state.z, [1 / 24, 1 / 8], rtol=1e-7)  # θ₀·x

    assert_allclose(federation.round()[1], loss, rtol=1e-7)
    assert_allclose(federation.clients.points.w, w, rtol=1e-7)
    assert_allclose(federation.clients.points.y, y, rtol=1e-7)  # θ₁·x + (1 − θ₁)·w


@pytest.mark.slow
@pytest.mark.parametrize(("compressor", "q"), [("randk", 1), ("quant", 1), ("natural", 0.5)])
def test_the_two_ends_do_not_drift_in_thousands_of_rounds(compressor, q):
    federation = Federation(small_shards(), "canita", compressor, q=q)
    points = federation.run(2000)[0]
    clients, server, state = federation.clients, federation.server, federation.method.state
    assert np.abs(clients.shifts).max() > 0.01
    assert_allclose(state.h, clients.shifts.mean(axis=0), rtol=0, atol=1e-13)
    assert_array_equal(server.shifts, clients.shifts)
    assert_array_equal(points[-1], clients.points.w)
    assert_array_equal(federation.gathered.replies.points.y, clients.points.y)
    theta = federation.method.schedule.theta(server.number)
    line_3 = theta * state.x + (1 - theta) * server.points.w
    assert_allclose(server.points.y, line_3, rtol=0, atol=1e-11)


def test_the_gradient_at_w_is_taken_only_when_w_has_moved():
    federation = Federation(small_shards(), "canita", "randk")
    problem, calls = federation.clients.problem, []
    evaluate = problem.evaluate
    problem.evaluate = lambda x, values: calls.append(values) or evaluate(x, values=values)
    outputs = federation.run(100)[0]
    assert sum(calls) == len(np.unique(outputs, axis=0)) < 50
