"""--tol, and the advice when a run ends too soon."""

import signal
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from canita.local.launch import train as train_locally
from canita_client.data import load
from canita_common.errors import Interrupted, RunError
from canita_common.methods import METHODS, Method
from canita_server.options import Options
from canita_server.results import Row
from canita_server.rounds.progress import Progress
from canita_server.rounds.stopping import LossHistory
from tests.methods.runs import train
from tests.support.shards import small_shards

SHARDS = small_shards()


def run(method, shards=SHARDS, **options):
    return train(shards, method=method, **{"l2": 0.05, **options})


@cache
def least_loss():
    return run("lbfgs").summary["loss"]


def follow(loss_at, patience=1, **options):
    """The round in which a run with these losses stops, and why."""
    history, options = LossHistory(), Options(**options)
    for t in range(options.rounds + 1):
        history.observe(t, loss_at(t))
        if reason := history.reason_to_stop(t, loss_at(t), options, patience):
            return t, reason
    raise AssertionError("it never stopped")


@pytest.mark.parametrize("method", [name for name in METHODS if name != "fedavg"])
def test_tol_stops_every_method_near_the_optimum(method):
    """QSGD has no shifts, so it levels off above it."""
    summary = run(method, tol=1e-4, rounds=5000).summary
    assert "--tol" in summary["reason"]
    assert summary["advice"] is None
    assert summary["loss"] - least_loss() <= (1e-3 if method == "qsgd" else 1e-4)


def test_tol_stops_fedavg_where_its_drift_holds_it_and_the_advice_says_so():
    summary = run("fedavg", tol=1e-4, rounds=5000).summary
    assert "--tol" in summary["reason"]
    assert summary["loss"] == pytest.approx(run("fedavg", rounds=100).summary["loss"], abs=1e-4)
    assert summary["loss"] - least_loss() > 1e-3
    assert not summary["converged"]
    assert "levelled off" in summary["advice"]


@pytest.mark.parametrize("method", ["canita", "canita-auto", "adiana"])
def test_tol_waits_for_a_method_whose_output_seldom_moves(method):
    summary = run(method, tol=1e-2, rounds=20_000, compressor="randk:2", participation=0.5).summary
    assert "--tol" in summary["reason"]
    assert summary["loss"] - least_loss() <= 1e-2


@pytest.mark.parametrize("method", METHODS)
def test_a_short_run_is_told_to_go_on(method):
    summary = run(method, rounds=1, step_scale=1e-2).summary
    assert not summary["converged"]
    assert "--resume" in summary["advice"]
    assert ("canita-auto" in summary["advice"]) == (method != "canita-auto")


def test_a_stop_on_tol_comes_in_the_same_round_after_resuming(tmp_path):
    whole = run("gd", tol=1e-4)
    run("gd", rounds=whole.summary["rounds"] - 3, out=tmp_path / "run")
    resumed = run("gd", tol=1e-4, out=tmp_path / "run", resume=True)
    assert np.array_equal(resumed.history["loss"], whole.history["loss"])


@pytest.mark.parametrize(
    "gap", [lambda t: 1 / (t + 1), lambda t: (t + 1) ** -2, lambda t: 0.99**t], ids=range(3)
)
def test_the_gap_is_within_tol_if_it_shrinks_like_1_over_t_or_faster(gap):
    t, reason = follow(lambda t: gap(t) - 5, tol=1e-3, rounds=10_000)
    assert "--tol" in reason
    assert gap(t) <= 1e-3 < gap(t // 3)


def ending_after(*losses, estimate=None, **options):
    """How a run stands after these losses. None if it goes on."""
    progress, options = Progress(), Options(**options)
    for t, loss in enumerate(losses):
        progress.enter(Row(t, loss, *[0] * 6, estimate), np.zeros(1))
    ending = progress.ending(options, SimpleNamespace(method=Method(), done=False))
    return ending and ending.status


@pytest.mark.parametrize(
    ("losses", "rounds", "status"),
    [
        ((2, 1.5, 2.19), 2, "finished"),
        ((2, 1.5, 2.21), 2, "diverged"),
        ((-2, -2, -1.81), 2, "finished"),
        ((-2, -2, -1.79), 2, "diverged"),
        ((0, -5, 0.49), 2, "finished"),
        ((0, -5, 0.51), 2, "diverged"),
        ((2, 1.5, 201), 3, None),
        ((2, 1.5, 203), 3, "diverged"),
    ],
)
def test_a_run_may_end_a_tenth_above_its_start_and_pass_a_hundred_times(losses, rounds, status):
    assert ending_after(*losses, rounds=rounds) == status


@pytest.mark.parametrize(("loss", "status"), [(0.5, "finished"), (1000, "diverged")])
def test_an_estimate_never_ends_a_run(loss, status):
    assert ending_after(2, loss, target_loss=1, estimate=0) == status
    assert ending_after(2, loss, target_loss=1, estimate=1) is None


@pytest.mark.parametrize(("patience", "first"), [(1, 10), (2.5, 25)])
def test_tol_is_not_judged_in_the_first_ten_moves(patience, first):
    assert follow(lambda t: float(not t), patience, tol=1e-3)[0] == first


def test_tol_takes_the_fall_of_the_best_loss_over_the_second_half():
    def loss(t):
        return 1 + 9 * (t == 0) - 0.0011 * (t >= 8) + 0.5 * (t % 2)

    assert follow(loss, tol=1e-3)[0] == 16


def test_a_loss_that_falls_steadily_by_less_than_tol_has_not_levelled_off():
    assert "--rounds" in follow(lambda t: 1 - 1e-9 * t, tol=1e-3)[1]


def test_a_run_that_ends_above_its_start_gives_no_model():
    start = run("gd", rounds=0).summary["loss"]
    with pytest.raises(RunError, match=f"diverged by round 1: the loss rose from {start:.4g} to"):
        run("gd", rounds=1, step_scale=30)


def test_a_target_is_reached_by_a_loss_that_equals_it():
    assert follow(lambda t: 5 - t, target_loss=2) == (3, "the loss reached --target-loss 2")


@pytest.mark.parametrize("loss", [lambda t: 1, lambda t: 1 - 1e-12 * t * t], ids=["flat", "slow"])
def test_a_run_that_is_still_warming_up_has_not_levelled_off(loss):
    assert "--rounds" in follow(loss, tol=1e-3)[1]


def test_an_error_from_on_row_ends_the_run_as_a_request_to_stop_does():
    def give_up(row):
        if row.round == 3:
            raise Interrupted(signal.SIGTERM)

    data = load("synthetic:40:3")
    outcome = train_locally(Options(clients=2), data, None, transport="inprocess", on_row=give_up)
    assert (outcome.summary["status"], outcome.summary["rounds"]) == ("interrupted", 3)
