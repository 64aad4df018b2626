"""Client sampling. test_transcriptions.py and test_theorems.py cover its rule and its rate."""

import numpy as np
import pytest

from canita_common.compressors import make_codec
from canita_common.methods.interface import Setup
from canita_common.methods.qsgd import Qsgd
from canita_common.rounds.replica import Replica
from canita_common.rounds.uplink import COMPRESSED, Uplink, sampled_omega
from tests.methods.federation import Federation
from tests.methods.runs import train
from tests.support.shards import small_shards


@pytest.mark.parametrize("q", [0.1, 0.5, 1])
def test_sampling_on_top_of_a_compressor_is_unbiased_and_has_exactly_its_omega(q):
    """Rand-k attains its ω at every vector, so the variance must equal the bound."""
    x, n = np.array([1.0, -2, 3, 4]), 100_000
    run = Setup(4, n, smoothness=1, omega=1, contraction=0.5, participation=q)
    uplink = Uplink(Replica("qsgd", Qsgd(), (), run, np.arange(n)), make_codec("randk:2", 4))
    senders, received = uplink.senders(0, COMPRESSED), np.zeros((n, 4))
    vectors = np.tile(x, (1, len(senders), 1))
    received[senders] = uplink.encode(0, COMPRESSED, 0, senders, vectors)[1][0]
    np.testing.assert_allclose(received.mean(axis=0), x, rtol=0.06)
    omega = sampled_omega(uplink.codecs[COMPRESSED].omega, q)
    assert np.sum((received - x) ** 2) / n == pytest.approx(omega * x @ x, rel=0.04)


@pytest.mark.parametrize(("method", "vectors"), [("canita", 2), ("ef21", 1)])
def test_a_client_that_sits_out_uploads_nothing_and_keeps_its_state(method, vectors):
    federation, turnouts = Federation(small_shards(), method, "natural", q=0.3), []
    (state,) = federation.clients.mirrored.values()
    for t in range(60):
        before, sent = state.copy(), federation.reply.vectors
        federation.round()
        changed = np.flatnonzero((state != before).any(axis=1))
        assert list(changed) == list(federation.training.uplink.senders(t, COMPRESSED))
        assert len(sent) == vectors * len(changed)
        turnouts.append(len(changed))
    assert min(turnouts) == 0
    assert np.mean(turnouts) == pytest.approx(0.3 * 4, rel=0.25)


@pytest.mark.slow
def test_a_run_adjusts_omega_counts_only_what_was_sent_and_reaches_the_same_loss():
    shards, options = small_shards(sizes=[8] * 20), {"l2": 0.1, "compressor": "randk:4"}
    target = train(shards, method="lbfgs", l2=0.1).summary["loss"] + 1e-6
    summary = train(shards, participation=0.5, target_loss=target, **options).summary
    assert summary["loss"] <= target
    assert summary["omega"] == (1 + 1) / 0.5 - 1
    everyone = summary["rounds"] * 20 * 2 * 4 * 4
    assert summary["payload_bytes_up"] == pytest.approx(0.5 * everyone, rel=0.05)
    assert summary["paper_bits_up"] == 8 * summary["payload_bytes_up"]
