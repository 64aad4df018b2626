"""The paper's three data sets, against an independent float64 implementation.

It ran the logistic loss on 20 contiguous shards, with the default compressors. λ is 0 unless a test
says otherwise.
"""

import numpy as np
import pytest

from examples.my_method import ErrorFeedback
from tests.methods.runs import train

SMOOTHNESS = {"a9a": 1.5872915, "mushrooms": 3.8842525, "w8a": 1.2781067}
INFIMUM = {"a9a": 0.3226207, "mushrooms": 0.0, "w8a": 0.1108110}
IDENTITY = {
    "a9a": {1: 0.6557535, 10: 0.4543105, 100: 0.3247411, 1000: 0.3226794},
    "mushrooms": {1: 0.6719437, 10: 0.3291089, 100: 0.0354045, 1000: 0.0004525},
    "w8a": {1: 0.6650086, 10: 0.3563598, 100: 0.1564128, 1000: 0.1144567},
}
AFTER_1000_ROUNDS = {  # the least and the greatest of six seeds for canita, one seed for diana
    ("canita", "a9a", "randk"): (0.32450, 0.32454),
    ("canita", "a9a", "natural"): (0.322712, 0.322713),
    ("canita", "a9a", "quant"): (0.322742, 0.322744),
    ("canita", "mushrooms", "randk"): (0.0309, 0.0335),
    ("canita", "mushrooms", "natural"): (0.00078, 0.00081),
    ("canita", "mushrooms", "quant"): (0.00115, 0.00119),
    ("canita", "w8a", "randk"): (0.1523, 0.1530),
    ("canita", "w8a", "natural"): (0.11668, 0.11676),
    ("canita", "w8a", "quant"): (0.11847, 0.11855),
    ("diana", "a9a", "randk"): (0.32817,),
    ("diana", "a9a", "natural"): (0.32611,),
    ("diana", "a9a", "quant"): (0.32617,),
    ("diana", "mushrooms", "randk"): (0.0693,),
    ("diana", "mushrooms", "natural"): (0.0542,),
    ("diana", "mushrooms", "quant"): (0.0549,),
    ("diana", "w8a", "randk"): (0.1738,),
    ("diana", "w8a", "natural"): (0.1653,),
    ("diana", "w8a", "quant"): (0.1657,),
}
QUANT_ROUNDS = {"a9a": 310, "mushrooms": 1075}
LBFGS_EVALUATIONS = {"a9a": 28, "mushrooms": 15, "w8a": 36}
AFTER_10_AND_100_ROUNDS = {  # with λ = 0.001, and ten local steps of 0.5
    ("ef21", "a9a"): (0.53443228, 0.40432456),
    ("ef21", "w8a"): (0.49854940, 0.28262882),
    (ErrorFeedback, "a9a"): (0.41711935, 0.34410644),
    (ErrorFeedback, "w8a"): (0.29634574, 0.20816821),
    ("fedavg", "a9a"): (0.34762816, 0.33355237),
    ("fedavg", "w8a"): (0.22250914, 0.18701202),
    ("scaffold", "a9a"): (0.34759651, 0.33355230),
    ("scaffold", "w8a"): (0.21872395, 0.18569883),
}
A9A_LEAST = 0.33334075  # with that λ


@pytest.mark.parametrize(
    ("name", "rounds"),
    [("mushrooms", 100), *(pytest.param(name, 1000, marks=pytest.mark.slow) for name in IDENTITY)],
)
def test_canita_without_compression(data_file, name, rounds):
    outcome = train(data_file(name), compressor="identity", rounds=rounds)
    assert outcome.summary["smoothness"] == pytest.approx(SMOOTHNESS[name], abs=1e-7)
    expected = {t: loss for t, loss in IDENTITY[name].items() if t <= rounds}
    losses = {t: outcome.history["loss"][t] for t in expected}
    assert losses == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "name", "compressor"), AFTER_1000_ROUNDS)
def test_the_gap_after_1000_compressed_rounds(data_file, method, name, compressor):
    gaps = np.array(AFTER_1000_ROUNDS[method, name, compressor]) - INFIMUM[name]
    margin = 0.03 if method == "canita" else 0.01
    loss = train(data_file(name), method=method, compressor=compressor, rounds=1000).summary["loss"]
    assert (1 - margin) * gaps.min() <= loss - INFIMUM[name] <= (1 + margin) * gaps.max()


@pytest.mark.slow
@pytest.mark.parametrize("name", QUANT_ROUNDS)
def test_the_rounds_that_canita_takes_to_a_gap_of_a_thousandth(data_file, name):
    outcome = train(data_file(name), target_loss=INFIMUM[name] + 1e-3, rounds=4000)
    assert outcome.summary["rounds"] == pytest.approx(QUANT_ROUNDS[name], rel=0.03)


@pytest.mark.parametrize("name", LBFGS_EVALUATIONS)
def test_the_evaluations_that_lbfgs_takes_to_the_same_gap(data_file, name):
    outcome = train(data_file(name), method="lbfgs", target_loss=INFIMUM[name] + 1e-3)
    assert len(outcome.history["loss"]) == LBFGS_EVALUATIONS[name]  # the first is round 0


@pytest.mark.parametrize(
    ("name", "rounds"),
    [("a9a", 10), *(pytest.param(name, 100, marks=pytest.mark.slow) for name in ("a9a", "w8a"))],
)
@pytest.mark.parametrize("method", ["ef21", ErrorFeedback, "fedavg", "scaffold"])
def test_error_feedback_and_local_steps(data_file, method, name, rounds):
    lr = 0.5 if method in ("fedavg", "scaffold") else None
    losses = train(data_file(name), method=method, l2=1e-3, lr=lr, rounds=rounds).history["loss"]
    after_10, after_100 = AFTER_10_AND_100_ROUNDS[method, name]
    assert losses[10] == pytest.approx(after_10, abs=1e-7)
    assert rounds == 10 or losses[100] == pytest.approx(after_100, abs=1e-7)


def test_marina_lies_among_five_other_seeds(data_file):
    losses = train(data_file("a9a"), method="marina", l2=1e-3, rounds=100).history["loss"]
    assert 0.4412 <= losses[10] <= 0.4488
    assert 0.3525 <= losses[100] <= 0.3532


@pytest.mark.slow
@pytest.mark.parametrize("method", ["marina", "scaffnew"])
def test_it_reaches_the_optimum_of_a9a(data_file, method):
    target = A9A_LEAST + 1e-6
    outcome = train(data_file("a9a"), method=method, l2=1e-3, target_loss=target, rounds=20_000)
    assert A9A_LEAST - 1e-8 < outcome.summary["loss"] <= target


@pytest.mark.slow
def test_a_quantised_downlink_saves_canita_most_of_its_socket_bytes(data_file):
    def cost(downlink):
        target = INFIMUM["a9a"] + 1e-3
        options = {"target_loss": target, "downlink": downlink, "transport": "grpc"}
        summary = train(data_file("a9a"), workers=20, **options).summary
        assert summary["loss"] <= target
        if summary["socket_bytes_up"] is None:
            pytest.skip("this system does not count a socket's bytes")
        return summary["socket_bytes_up"] + summary["socket_bytes_down"]

    assert cost(None) >= 2.5 * cost("quant")
