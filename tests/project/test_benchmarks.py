"""The benchmarks still run, at a toy size and without Flower, and compare like with like."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

from benchmarks import codecs, federation, inprocess, scale, wide
from benchmarks.harness import Figure, Trials
from benchmarks.peers.launch import Shards, echo
from benchmarks.processes import canita_run
from canita_client.data import load
from canita_client.objective.alignment import own_shape
from canita_client.objective.problem import make_problem
from canita_common.errors import RunError

TOY = "synthetic:200:20"


@pytest.fixture
def source(tmp_path):
    data = load(TOY)
    dump_svmlight_file(data.features, data.labels, str(tmp_path / "toy"), zero_based=False)
    return tmp_path / "toy"


def values(figures):
    found = {figure.label: figure.value for figure in figures}
    assert found
    assert all(0 <= value < math.inf for value in found.values()), found
    return found


def test_trials_take_turns_and_ratios_are_within_a_turn():
    clock = partial(next, iter([1, 2, 30, 10, 8, 4]))
    trials = Trials({"a": clock, "b": clock}, 3)
    assert (trials.median("a"), trials.median("b"), trials.ratio("a", "b")) == (8, 4, 2)


@pytest.mark.parametrize(("value", "verdict"), [(2, "met"), (4, "MISSED"), (math.nan, "MISSED")])
def test_a_figure_says_whether_it_meets_its_target(value, verdict):
    assert str(Figure("ratio", value, at_most=3)).endswith(verdict)
    assert str(Figure("ratio", -value, at_least=-3)).endswith(verdict)


def test_the_peers_take_canitas_own_gradients(source, tmp_path):
    data, x = load(str(source)), np.linspace(-1, 1, 20)
    terms = {"loss": "logistic", "weight": 4 / 200, "l2": 0.0, "intercept": False}
    problem = make_problem(None, data, [50] * 4, own_shape(data, "logistic"), **terms)
    theirs = Shards.write(source, 4, tmp_path).gradients()(x, True)
    for found, expected in zip(theirs, problem.evaluate(x, values=True), strict=True):
        assert_array_equal(found, expected)


def test_the_benchmarks_within_one_process(source):
    assert "quant" in values(codecs.measure(1, 100_000))
    figures = list(inprocess.measure(1, 300, source, clients=4))
    values(figures)
    plain, tuned, ours = (float(figure.note.split()[1]) for figure in figures[:3])
    assert plain == tuned
    assert plain == pytest.approx(ours, rel=0.02)
    assert ours < 0.9 * math.log(2)


def test_separate_processes_and_their_floor(source, tmp_path):
    shards = Shards.write(source, 2, tmp_path)
    run = federation.apart(shards, 5)
    assert (run.rounds, run.summary["connections"]) == (5, 2)
    assert min(run.rate, run.launch, echo(run.summary, shards, settled=True).rate) > 0


def test_a_run_that_fails_is_an_error_and_not_a_figure():
    with pytest.raises(RunError, match="no-such-file"):
        canita_run("--data", "no-such-file")


@pytest.mark.slow
def test_the_benchmarks_of_size():
    growth = values(scale.measure({"rounds": scale.CASES["rounds"]._replace(size=300)}))
    assert growth["300 to 3,000 rounds: MiB, server"] < 2
    assert scale.CASES["connections"].run(6).summary["connections"] == 6
    assert "canita-auto / gd, mean" in values(wide.thin_link(TOY, 5, 1))
    assert values(wide.responsiveness(TOY, 5))["health check, slowest"] > 0
