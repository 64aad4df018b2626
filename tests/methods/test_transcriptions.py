"""Whole runs against the methods as they are printed."""

from itertools import islice

import numpy as np
import pytest

from tests.methods import transcriptions
from tests.methods.federation import COMPRESSORS, Federation
from tests.support.shards import small_shards

ROUNDS = 80


def assert_same_run(method, compressor, shards=None, exact_steps=False, **options):
    shards = shards or small_shards()
    federation = Federation(shards, method, compressor, seed=5, **options)
    outputs, losses = federation.run(ROUNDS)
    setting = transcriptions.Setting(shards, compressor, seed=5, **options)
    # Random rounding magnifies the smallest difference, so both take the very same L.
    assert federation.setup.smoothness == pytest.approx(setting.L, rel=1e-8)
    setting.L, tolerance = federation.setup.smoothness, 1e-7
    if exact_steps:
        setting.down, tolerance = (lambda vector: vector), 1e-6
    expected = list(islice(getattr(transcriptions, method)(setting), ROUNDS + 1))
    np.testing.assert_allclose(outputs, expected, rtol=0, atol=tolerance)
    np.testing.assert_allclose(losses, [setting.f(x) for x in expected], rtol=tolerance)
    assert losses[-1] < 0.99 * losses[0]


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_canita_is_algorithm_1(compressor):
    assert_same_run("canita", compressor)


@pytest.mark.parametrize("compressor", ["identity", "randk"])
def test_a_float32_downlink_stays_close_to_exact_steps(compressor):
    assert_same_run("canita", compressor, exact_steps=True)


@pytest.mark.parametrize("compressor", ["identity", "randk", "natural", "quant"])
@pytest.mark.parametrize("method", ["qsgd", "diana", "adiana"])
def test_a_compressed_baseline_follows_its_rule(method, compressor):
    assert_same_run(method, compressor, l2=0.01)


def test_adiana_with_enough_clients_to_raise_p():
    shards = small_shards(sizes=[3] * 30)
    federation = Federation(shards, "adiana", "natural", l2=0.01)
    assert federation.method.p > 1 / (2 * (1 + 1 / 8))
    assert_same_run("adiana", "natural", shards, l2=0.01)


@pytest.mark.parametrize("method", ["gd", "nesterov"])
def test_an_uncompressed_baseline_follows_its_rule(method):
    assert_same_run(method, "identity")


@pytest.mark.parametrize("method", ["canita", "qsgd", "diana", "adiana"])
def test_sampling_clients_is_one_more_compressor(method):
    assert_same_run(method, "natural", l2=0.01, q=0.4)
