"""`--downlink`. test_transcriptions.py holds it to its rule, and test_reference_values.py to its
saving.
"""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import minimize

from canita import RunError
from canita_common.methods import METHODS
from examples.my_method import ErrorFeedback
from tests.methods.federation import Federation
from tests.methods.runs import train, train_in_stages
from tests.methods.transcriptions import Setting
from tests.support.shards import small_shards

SHARDS, L2 = small_shards(d=24), 0.5
LEAST = minimize(Setting(SHARDS, l2=L2).f, np.zeros(24), tol=1e-9).fun
TAKERS = {name: name for name, kind in METHODS.items() if "downlink" not in kind.refuses}
TAKERS["a user's own"] = ErrorFeedback()


@pytest.mark.parametrize("downlink", ["quant", "topk"])
@pytest.mark.parametrize("name", TAKERS)
def test_it_converges_on_fewer_bytes_with_both_ends_at_exactly_the_same_point(name, downlink):
    gap = 0.02 if name in ("qsgd", "fedavg", "a user's own") else 1e-5  # These three stop short.
    options = {"l2": L2, "downlink": downlink, "target_loss": LEAST + gap, "rounds": 400}
    if name in ("fedavg", "scaffold") and downlink == "topk":
        options["step_scale"] = 0.25  # Error feedback delays the step, so a long one overshoots.
    federation = Federation(SHARDS, TAKERS[name], **options)
    server, clients = federation.server, federation.clients
    while not federation.over:
        loss = federation.round()[1]
        np.testing.assert_equal(vars(server.shared), vars(clients.shared))
        np.testing.assert_equal(server.mirrored, clients.mirrored)
    assert loss <= LEAST + gap
    last = federation.coordinator.progress.last
    assert last.payload_bytes_down < 0.5 * 4 * 24 * last.round


def test_the_noise_in_fedavgs_steps_does_not_add_up_and_no_step_is_delayed():
    class Straight(METHODS["fedavg"]):
        def server(self, server):
            server.broadcast(step=np.full(1000, 1e-6))

    federation = Federation(small_shards(d=1000), Straight(), downlink="sketch", local_steps=1)
    points = np.array(federation.run(100)[0])
    errors = points / 1e-6 - np.arange(101)[:, None]
    noise = np.square(errors).mean(1)
    assert noise[100] < 15 * noise[1]  # Without feedback, 100 times.
    assert np.abs(errors.mean(1)).max() < 0.5  # With the usual kind, about 4 steps behind.


@pytest.mark.parametrize("name", ["canita", "adiana", "marina", "scaffold", "fedavg"])
def test_a_resumed_run_keeps_what_the_downlink_has_left_out(name, tmp_path):
    options = {"method": name, "l2": L2, "downlink": "quant" if name == "fedavg" else "topk"}
    model, _ = train_in_stages(SHARDS, tmp_path, (5, 12), **options)
    assert_array_equal(model, train(SHARDS, rounds=12, **options).model.coef)


def test_lbfgs_does_not_take_a_coarse_downlink_for_the_optimum():
    losses = Federation(SHARDS, "lbfgs", l2=L2, downlink="randk:2").run(300)[1]
    assert losses[-1] < LEAST + 1e-6


def test_a_downlink_that_is_too_coarse_for_the_step_is_named_as_the_cause():
    with pytest.raises(RunError, match=r"diverged.*finer --downlink.*--step-scale"):
        train(SHARDS, method="fedavg", l2=L2, downlink="topk", rounds=100)
