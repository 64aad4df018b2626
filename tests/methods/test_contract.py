"""What holds for every method. A new entry of METHODS is held to it without a change here."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from canita import check_method
from canita_common.errors import InputError, RunError
from canita_common.methods import METHODS
from tests.methods.runs import train, train_in_stages
from tests.support.shards import small_shards

SHARDS, L2 = small_shards(), 0.1


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


def run(method, shards=SHARDS, **options):
    return train(shards, method=method, **{"l2": L2, "rounds": 12, **options})


def test_it_keeps_the_published_contract(method):
    """Only QSGD and FedAvg, having no shifts, stall short of the optimum."""
    check_method(method, gap={"qsgd": 1e-3, "fedavg": 1e-2}.get(method, 1e-8), rounds=2000)


def test_a_resumed_run_has_the_history_of_a_whole_one(method, tmp_path):
    """On columns so unequal that line searches and trust regions are cut short."""
    shards = [(X * np.geomspace(0.3, 10, 8), y) for X, y in SHARDS]
    model, rows = train_in_stages(shards, tmp_path, (1, 2, 5, 12), method=method, l2=L2)
    whole = run(method, shards)
    assert_array_equal(model, whole.model.coef)
    assert_array_equal([row.loss for row in rows], whole.history["loss"])


def test_the_seed_matters_only_to_a_method_that_draws(method):
    draws = METHODS[method].compression == "unbiased" or method == "scaffnew"
    assert np.array_equal(run(method, seed=1).model.coef, run(method).model.coef) != draws


def test_a_round_carries_at_most_two_vectors_a_client_up_and_one_down(method):
    history = run(method, compressor="identity", rounds=8).history
    up, down = (np.diff(history[f"payload_bytes_{way}"])[2:] for way in ("up", "down"))
    vector = 4 * 8
    assert 0 < up.max() <= 2 * vector * len(SHARDS)
    assert 0 < down.max() <= vector * (2 if method == "adiana" else 1)


def test_one_client_with_one_row_and_one_feature(method):
    """(2x − 3)²/2 + λx²/2 is least at 6/(4 + λ)."""
    shards = [(np.array([[2.0]]), np.array([3.0]))]
    outcome = run(method, shards, loss="squared", l2=2, compressor="identity", rounds=100)
    assert_allclose(outcome.model.coef, [1], rtol=1e-5)


def test_a_client_without_features_and_a_start_at_the_optimum(method):
    labels = np.array([-1.0, 1.0])
    outcome = run(method, [(np.zeros((2, 3)), labels), (np.ones((2, 3)), labels)])
    assert_array_equal(outcome.model.coef, 0)


def test_steps_far_too_long_never_give_a_bad_model_in_silence(method):
    try:
        outcome = run(method, small_shards("squared"), loss="squared", step_scale=1e4, rounds=100)
    except RunError as error:
        verdict = str(error)
    else:
        verdict = "recovered" if outcome.summary["loss"] <= outcome.history["loss"][0] else "bad"
    assert verdict == "recovered" or "diverged" in verdict


def test_only_adiana_and_scaffnew_need_l2_and_they_say_why(method):
    if method in ("adiana", "scaffnew"):
        with pytest.raises(InputError, match=r"strongly convex.*--l2"):
            run(method, l2=0)
    else:
        assert run(method, l2=0).summary["loss"] < math.log(2)


def test_adiana_refuses_an_l2_that_rounds_its_steps_to_zero():
    with pytest.raises(InputError, match="Raise --l2"):
        run("adiana", l2=5e-324)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ef21", {"participation": 0.6}),
        ("marina", {"participation": 0.6, "downlink": "quant"}),
        ("fedavg", {"participation": 0.6, "compressor": "quant", "batch_size": 8}),
        ("scaffold", {"compressor": "topk", "downlink": "topk"}),
        ("scaffnew", {}),
    ],
)
def test_separate_processes_give_the_bits_of_a_run_in_process(method, options):
    def result(**layout):
        run = train(SHARDS, method=method, l2=L2, rounds=15, **options, **layout)
        return run.model.coef.tobytes(), run.history["loss"].tolist()

    assert result(workers=2, transport="grpc") == result(workers=1)
