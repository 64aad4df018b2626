"""Algorithm 1 by hand, and what must stay true of its state."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from canita_common.rounds.uplink import COMPRESSED
from canita_server.options import Options
from tests.methods.federation import Federation, GeneralWire
from tests.methods.transcriptions import Setting, algorithm_1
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
    state, sent = federation.state, federation.reply.vectors
    everyone = np.arange(2)
    line_5, line_6 = federation.training.uplink.decode(0, COMPRESSED, range(2), everyone, sent)
    assert_array_equal(line_5, [[0, -12], [-4, 0]])  # so g = (−2, −6)
    assert_array_equal(line_6, [[-6, 0], [0, 2]])

    assert federation.round()[1] == (9 + 1) / 4
    assert_array_equal(federation.clients.mirrored["h"], [[-3, 0], [0, 1]])
    assert_array_equal(state.h, [-3 / 2, 1 / 2])
    assert_allclose(state.x, [3 / 16, 9 / 16], rtol=1e-7)  # −(η₀/θ₀)·g
    assert_allclose(state.z, [1 / 24, 1 / 8], rtol=1e-7)  # θ₀·x
    assert_allclose(federation.clients.shared.w, w, rtol=1e-7)
    assert_allclose(federation.clients.shared.y, y, rtol=1e-7)  # θ₁·x + (1 − θ₁)·w
    assert_allclose(federation.round()[1], loss, rtol=1e-7)


@pytest.mark.parametrize(("compressor", "q"), [("identity", 1), ("randk", 1), ("quant", 0.5)])
def test_the_server_holds_x_w_y_z_and_h_of_algorithm_1(compressor, q):
    federation = Federation(small_shards(), "canita", compressor, q=q, seed=3)
    setting = Setting(small_shards(), compressor, seed=3, q=q)
    setting.L = federation.setup.smoothness
    for printed in islice(algorithm_1(setting), 60):
        held = vars(federation.state) | vars(federation.server.shared)
        assert held.keys() == set("xwyzh")
        for name, vector in held.items():
            assert_allclose(vector, printed[name], rtol=0, atol=1e-7, err_msg=name)
        assert_allclose(federation.server.mirrored["h"], printed["shifts"], rtol=0, atol=1e-7)
        federation.round()
    assert min(np.abs(vector).max() for vector in held.values()) > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("compressor", "q"), [("randk", 1), ("quant", 1), ("natural", 0.5)])
def test_the_two_ends_do_not_drift_in_thousands_of_rounds(compressor, q):
    federation = Federation(small_shards(), "canita", compressor, q=q)
    federation.run(2000)
    clients, server, state = federation.clients, federation.server, federation.state
    assert np.abs(clients.mirrored["h"]).max() > 0.01
    assert_allclose(state.h, clients.mirrored["h"].mean(axis=0), rtol=0, atol=1e-13)
    assert_array_equal(server.mirrored["h"], clients.mirrored["h"])
    assert_array_equal(server.shared.w, clients.shared.w)
    assert_array_equal(server.shared.y, clients.shared.y)
    theta = federation.method.schedule.theta(federation.training.number)
    line_3 = theta * state.x + (1 - theta) * server.shared.w
    assert_allclose(server.shared.y, line_3, rtol=0, atol=1e-11)


@pytest.mark.parametrize("kind", [Options, GeneralWire])
def test_the_gradient_at_w_is_taken_only_when_w_has_moved(kind, rows_touched):
    federation = Federation(small_shards(), "canita", "randk", kind=kind)
    outputs = [*federation.run(100)[0], federation.server.shared.w]
    moves = len(np.unique(outputs, axis=0))
    assert moves < 50
    assert len(rows_touched) == 101 + moves  # One pass at each y, but for y = w at the start.
