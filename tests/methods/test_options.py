"""Every option changes the run of every method, or else is refused with the reason."""

from functools import cache

import pytest

from canita_common.errors import InputError
from canita_common.methods import METHODS
from tests.methods.federation import Federation
from tests.methods.runs import train
from tests.support.shards import small_shards

EXACT = {"gd", "nesterov", "lbfgs"}
SEARCHING = {"lbfgs", "canita-auto"}
ONE_STEP = set(METHODS) - {"fedavg", "scaffold"}
OPTIONS = {  # A value, and the methods that refuse it.
    "compressor": ("natural", EXACT | {"scaffnew"}),
    "participation": (0.5, EXACT | {"scaffold", "scaffnew"}),
    "downlink": ("quant", {"canita-auto"}),
    "local_steps": (3, ONE_STEP),
    "local_epochs": (2, ONE_STEP),
    "batch_size": (5, SEARCHING),
    "lr": (0.01, SEARCHING),
    "step_scale": (0.5, set()),
    "param": (("p=0.9",), set(METHODS) - {"marina", "scaffnew"}),
}


@cache
def model(method, **options):
    return Federation(small_shards(), method, l2=0.1, **options).run(12)[0][-1].tobytes()


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("method", METHODS)
def test_an_option_is_used_or_refused_but_never_ignored(method, option):
    value, refusers = OPTIONS[option]
    if method not in refusers:
        assert model(method, **{option: value}) != model(method)
        return
    flag = "--" + option.replace("_", "-")
    said = "p is unknown" if option == "param" else f"{method} cannot use {flag}, because"
    with pytest.raises(InputError, match=said):
        model(method, **{option: value})


@pytest.mark.parametrize("method", sorted(set(METHODS) - EXACT))
def test_so_is_omega(method):
    if method in ("fedavg", "scaffnew"):
        with pytest.raises(InputError, match="cannot use --omega, because"):
            model(method, omega=9)
    else:
        assert model(method, compressor="natural", omega=9) != model(method, compressor="natural")


@pytest.mark.parametrize("method", sorted(EXACT))
def test_an_exact_method_takes_omega_as_in_0_1_0_but_warns(method):
    options = {"method": method, "rounds": 3, "transport": "inprocess"}
    plain, given = (train(small_shards(), **options, omega=omega) for omega in (None, 9))
    assert given.model.coef.tobytes() == plain.model.coef.tobytes()
    assert not plain.summary["warnings"]
    assert "--omega has no effect" in given.summary["warnings"][0]


def test_lr_is_the_step_itself_and_step_scale_multiplies_it():
    assert model("gd", lr=0.25) == model("gd", smoothness=4) == model("gd", lr=0.5, step_scale=0.5)
