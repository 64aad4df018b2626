"""The paper's three data sets, against an independent float64 implementation.

It ran the logistic loss with λ = 0 on 20 contiguous shards, with the default compressors.
"""

import numpy as np
import pytest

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
    loss = train(data_file(name), method=method, compressor=compressor).summary["loss"]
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
