"""Which runs `canita compare` makes of its options, and what it says of the rest."""

import pytest

import canita
from canita.comparison import grid
from canita_client.data import load
from canita_common.methods import METHODS
from tests.support.shards import small_shards


def plan(methods="", compressors="", **given):
    return grid.plan(given, methods.split(), compressors.split(), [1, 2, 3])


def methods_of(planned, having="method"):
    return {cell.method for cell in planned.cells if getattr(cell, having)}


@pytest.mark.parametrize(
    ("given", "left_out"),
    [
        ({"l2": 1}, ""),
        ({}, "adiana scaffnew"),
        ({"l2": 1, "omega": 5}, "ef21"),
        ({"l2": 1, "participation": 0.5}, "gd nesterov lbfgs scaffold scaffnew"),
        ({"l2": 1, "compressors": "topk"}, "canita canita-auto diana adiana qsgd marina"),
    ],
)
def test_the_default_methods_are_those_that_can_run(given, left_out):
    planned = plan(**given)
    assert set(METHODS) - methods_of(planned) == set(left_out.split())
    notes = [note for note in planned.notes if not note.startswith("--omega")]
    for name, note in zip(left_out.split(), notes, strict=True):
        assert note.startswith((f"Left out: {name} ", f"Left out: for {name}, "))


@pytest.mark.parametrize(
    "given",
    [{"partition": "iid"}, {"batch_size": 4}, {"downlink": "quant"}],
)
def test_seeds_matter_to_an_exact_method_only_if_something_else_draws(given):
    assert [cell.seed for cell in plan("gd", "quant natural", **given).cells] == [1, 2, 3]
    assert [cell.seed for cell in plan("gd", "quant natural").cells] == [0]


@pytest.mark.parametrize("method", METHODS)
def test_a_method_runs_once_exactly_if_the_seed_changes_nothing(method):
    models = {
        canita.fit(small_shards(), method=method, l2=0.1, rounds=6, seed=seed).model.coef.tobytes()
        for seed in (1, 2)
    }
    assert (len(plan(method, l2=0.1).cells) == 1) == (len(models) == 1)


@pytest.mark.parametrize(
    ("given", "takers", "note"),
    [
        ({"downlink": "quant"}, "lbfgs marina fedavg", "--downlink does not apply to canita-auto."),
        ({"lr": 0.1}, "marina fedavg", "--lr does not apply to canita-auto, lbfgs."),
        ({"batch_size": 8}, "marina fedavg", "--batch-size does not apply to canita-auto, lbfgs."),
        ({"local_steps": 3}, "fedavg", "--local-steps applies only to fedavg."),
        ({"local_epochs": 3}, "fedavg", "--local-epochs applies only to fedavg."),
        ({"param": ("p=0.5",)}, "marina", "--param p=0.5 applies only to marina."),
    ],
)
def test_a_setting_goes_to_those_that_take_it_and_is_refused_if_none_does(given, takers, note):
    planned = plan("canita-auto lbfgs marina fedavg", **given)
    assert len(methods_of(planned)) == 4
    assert (methods_of(planned, *given), planned.notes) == (set(takers.split()), [note])
    with pytest.raises(canita.InputError, match=note.split()[0]):
        plan("canita-auto", **given)


@pytest.mark.parametrize(
    ("methods", "text", "message"),
    [
        ("gd marina scaffnew", "q=1", r"q is unknown.* marina are: p \(.* scaffnew are: p \("),
        ("gd marina", "p=2", r"'2' is no value for p.* marina are: p \(.*at most 1"),
        ("gd qsgd", "p=1", "p is unknown. None of these methods has any"),
    ],
)
def test_a_wrong_parameter_gets_the_list_of_all(methods, text, message):
    with pytest.raises(canita.InputError, match=message):
        plan(methods, param=(text,), l2=1)


def test_omega_goes_to_the_methods_whose_step_depends_on_it():
    planned = plan("canita diana fedavg gd", omega=0)
    assert {cell.method for cell in planned.cells if cell.omega == 0} == {"canita", "diana"}
    assert planned.notes == ["--omega does not apply to fedavg, gd."]


def test_a_pair_that_does_not_fit_is_left_out_unless_nothing_remains():
    planned = plan("diana ef21", "topk natural")
    pairs = {(cell.method, cell.compressor) for cell in planned.cells}
    assert pairs == {("diana", "natural"), ("ef21", "topk"), ("ef21", "natural")}
    assert planned.notes == ["Left out: diana needs an unbiased compressor, and topk is biased."]
    with pytest.raises(canita.InputError, match="topk is biased"):
        plan("diana", "topk")


@pytest.mark.parametrize(
    ("given", "kept"),
    [({"l2": 1e-2}, True), ({"l2": 1e-7}, False), ({"l2": 1e-7, "param": ("p=0.1",)}, True)],
)
def test_scaffnew_runs_unasked_only_if_its_rounds_are_short(given, kept):
    planned = grid.without_long_rounds(plan(**given), load("synthetic:200:8"))
    assert set(METHODS) - methods_of(planned) == (set() if kept else {"scaffnew"})
    assert any("over 100 local steps" in note for note in planned.notes) != kept
