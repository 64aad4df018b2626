"""Client sampling. test_transcriptions.py and test_theorems.py cover its rule and its rate."""

import numpy as np
import pytest
from canita_common.uplink import Uplink, sampled_omega

from canita_common.compressors import make_codec
from tests.methods.federation import Federation
from tests.methods.runs import train
from tests.support.shards import small_shards


@pytest.mark.parametrize("q", [0.1, 0.5, 1])
def test_sampling_on_top_of_a_compressor_is_unbiased_and_has_exactly_its_omega(q):
    """Rand-k attains its ω at every vector, so the variance must equal the bound."""
    uplink, x, n = Uplink(make_codec("randk:2", 4), 0, q), np.array([1.0, -2, 3, 4]), 100_000
    senders = uplink.senders(0, np.arange(n))
    received = np.zeros((n, 4))
    received[senders] = uplink.encode(0, senders, np.tile(x, (1, len(senders), 1)))[1][0]
    np.testing.assert_allclose(received.mean(axis=0), x, rtol=0.06)
    omega = sampled_omega(uplink.codec.omega, q)
    assert np.sum((received - x) ** 2) / n == pytest.approx(omega * x @ x, rel=0.04)


def test_a_client_that_sits_out_uploads_nothing_and_keeps_its_shift():
    federation, turnouts = Federation(small_shards(), compressor="natural", q=0.3), []
    for _ in range(60):
        before = federation.clients.shifts.copy()
        federation.round()
        changed = np.flatnonzero((federation.clients.shifts != before).any(axis=1))
        assert list(changed) == list(federation.gathered.senders)
        assert len(federation.reply.vectors) == 2 * len(changed)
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
