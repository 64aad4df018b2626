"""Whole runs against the methods as they are printed."""

from itertools import islice

import numpy as np
import pytest

from examples.my_method import ErrorFeedback
from tests.methods import transcriptions
from tests.methods.federation import COMPRESSORS, Federation
from tests.support.shards import small_shards

ROUNDS = 80


IN_THE_RULE = {"lr": "eta", "local_steps": "steps", "local_epochs": "epochs", "batch_size": "size"}


def assert_same_run(method, compressor, shards=None, exact_steps=False, p=None, **options):
    shards, param = shards or small_shards(), (f"p={p}",) if p else ()
    own = ErrorFeedback() if method == "error_feedback" else method
    federation = Federation(shards, own, compressor, seed=5, param=param, **options)
    rounds = 15 if federation.method.weighted_by_rows else ROUNDS
    outputs, losses = federation.run(rounds)

    given = {name: options.pop(key) for key, name in IN_THE_RULE.items() if key in options}
    given |= {"p": p} if p else {}
    downlink = options.pop("downlink", None)
    setting = transcriptions.Setting(shards, compressor, seed=5, **options)
    # Random rounding magnifies the smallest difference, so both take the very same L.
    constant = "own_L" if federation.method.weighted_by_rows else "L"
    assert federation.setup.smoothness == pytest.approx(getattr(setting, constant), rel=1e-8)
    setattr(setting, constant, federation.setup.smoothness)
    tolerance = 1e-7
    if exact_steps:
        setting.down, tolerance = (lambda vector: vector), 1e-6
    if downlink:
        setting.compress_down(downlink, method.startswith("scaff"), gradual=method == "fedavg")

    expected = list(islice(getattr(transcriptions, method)(setting, **given), rounds + 1))
    np.testing.assert_allclose(outputs, expected, rtol=0, atol=tolerance)
    exact = [setting.f(x) for x in expected]
    if "size" not in given:
        np.testing.assert_allclose(losses, exact, rtol=tolerance)
    assert exact[-1] < 0.99 * exact[0]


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


@pytest.mark.parametrize("method", ["canita", "qsgd", "diana", "adiana", "marina"])
def test_sampling_clients_is_one_more_compressor(method):
    assert_same_run(method, "natural", l2=0.01, q=0.4)


@pytest.mark.parametrize("compressor", ["topk", "topk:1", "randk", "identity"])
@pytest.mark.parametrize("method", ["ef21", "error_feedback"])
def test_error_feedback_follows_its_rule(method, compressor):
    assert_same_run(method, compressor, l2=0.01)


@pytest.mark.parametrize(("compressor", "p"), [("randk", None), ("randk", 0.1), ("identity", None)])
def test_marina_follows_its_rule(compressor, p):
    assert_same_run("marina", compressor, p=p)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"local_steps": 3, "lr": 0.2},
        {"local_epochs": 2},
        {"local_steps": 4, "batch_size": 10, "lr": 0.1},
        {"local_epochs": 2, "batch_size": 8, "lr": 0.1},
    ],
    ids=str,
)
@pytest.mark.parametrize("method", ["fedavg", "scaffold"])
def test_local_steps_follow_their_rule(method, options):
    assert_same_run(method, "identity", l2=0.01, **options)


@pytest.mark.parametrize("compressor", ["topk", "randk:6"])
@pytest.mark.parametrize("method", ["fedavg", "scaffold"])
def test_they_compress_their_uploads(method, compressor):
    assert_same_run(method, compressor, l2=0.01, local_steps=3)


@pytest.mark.parametrize(
    "options", [{}, {"p": 0.4, "lr": 0.3}, {"p": 0.3, "batch_size": 10, "lr": 0.1}], ids=str
)
def test_scaffnew_follows_its_rule(options):
    assert_same_run("scaffnew", "identity", l2=0.03, **options)


@pytest.mark.parametrize(("method", "compressor"), [("ef21", "topk"), ("fedavg", "identity")])
def test_those_that_leave_absent_clients_out_scale_nothing(method, compressor):
    assert_same_run(method, compressor, l2=0.01, q=0.3)


@pytest.mark.parametrize("downlink", ["randk:6", "topk:4"])
@pytest.mark.parametrize("method", ["canita", "gd", "ef21", "error_feedback", "fedavg", "scaffold"])
def test_a_downlink_compresses_the_step_with_error_feedback_if_it_is_biased(method, downlink):
    assert_same_run(method, "identity", l2=0.01, downlink=downlink)
