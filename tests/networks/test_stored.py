"""A trained network's files, and bad models."""

import re

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn

import canita
from tests.networks import nets
from tests.networks.nets import bits, fit

pytestmark = pytest.mark.torch


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("canita.api.fit.write_run_report", lambda folder: None)


class Odd(nn.Module):
    """With tied, scalar and unused parameters, and buffers of several kinds."""

    def __init__(self):
        super().__init__()
        self.first, self.second, self.head = nn.Linear(6, 6), nn.Linear(6, 6), nets.normalised()
        self.second.weight = self.first.weight
        self.scale, self.unused = nn.Parameter(torch.tensor(1.0)), nn.Parameter(torch.ones(2))
        self.register_buffer("mask", torch.tensor([True, False, True]))
        self.register_buffer("floor", torch.tensor(-torch.inf))
        self.register_buffer("calls", torch.tensor(0.0), persistent=False)

    def forward(self, rows):
        self.calls = self.calls + self.training
        hidden = self.second(self.first(rows)).maximum(self.floor)
        return self.head(hidden) * (self.scale + self.calls / 10)


def test_the_tensors_load_into_the_users_own_module(tmp_path):
    X, _ = nets.rows()
    result, module = fit(Odd, out=tmp_path, downlink="sketch"), Odd().eval()
    module.load_state_dict(load_file(tmp_path / "model.safetensors"))
    expected = module(torch.tensor(X)).softmax(1).detach().numpy()
    assert result.model.predict_proba(X) == pytest.approx(expected, abs=1e-6)
    assert np.array_equal(canita.load(tmp_path, Odd).predict(X), expected.argmax(1))
    assert (module.scale != 1, module.unused.tolist(), module.floor) == (True, [1, 1], -torch.inf)
    assert result.summary["loss"] == pytest.approx(result.model.evaluate(*nets.rows())["loss"])


def test_a_resumed_run_is_the_same_and_a_frozen_part_follows_from_the_seed(tmp_path):
    whole = fit(nets.mostly_frozen, rounds=4, seed=3, auto=True)
    fit(nets.mostly_frozen, rounds=2, seed=3, auto=True, out=tmp_path)
    resumed = fit(nets.mostly_frozen, rounds=4, seed=3, auto=True, out=tmp_path, resume=True)
    assert bits(resumed) == bits(whole)
    assert load_file(tmp_path / "model.safetensors").keys() == {"1.weight", "1.bias"}
    loaded = canita.load(tmp_path / "model.safetensors", "tests.networks.nets:mostly_frozen")
    assert loaded.evaluate(*nets.rows())["loss"] == pytest.approx(whole.summary["loss"])
    with pytest.raises(canita.InputError, match=r"0\.0\.weight .* has other values"):
        canita.load(tmp_path, nets.drawn_otherwise(nets.mostly_frozen))


def test_loading_says_what_is_missing(tmp_path):
    model = fit(nets.plain, out=tmp_path).model
    assert not hasattr(model, "coef")
    with pytest.raises(canita.InputError, match=r"Give --model .*tests\.networks\.nets:plain"):
        canita.load(tmp_path)
    with pytest.raises(canita.InputError, match=r"--model has 0\.weight \(trained, 9"):
        canita.load(tmp_path, nets.wider)
    path = tmp_path / "model.safetensors"
    whole = path.read_bytes()
    path.write_bytes(whole[:-1])
    with pytest.raises(canita.InputError, match=r"damaged.*--resume"):
        canita.load(tmp_path, nets.plain)
    fit(nets.plain, out=tmp_path, resume=True)
    assert path.read_bytes() == whole


def broken():
    raise KeyError("no such layer")


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (3, "is no model"),
        (lambda: None, "returned a NoneType"),
        (broken, "raised KeyError: 'no such layer' (test_stored.py, line"),
        (lambda: nn.Linear(5, 3), "shapes cannot be multiplied (2x6 and 5x3)"),
        (lambda: nn.Linear(6, 4), "shape (2, 4), but the loss needs one for each of the 3 classes"),
        (lambda: nn.LSTM(6, 3), "returned a tuple"),
        (lambda: nn.LazyLinear(3), "lazy tensor weight"),
        (lambda: nets.plain().double(), "Return module.float()"),
        (lambda: nets.plain().requires_grad_(False), "no parameter to train"),
    ],
)
def test_a_bad_model_is_named_before_any_round(model, complaint):
    with pytest.raises(canita.InputError, match=re.escape(complaint)):
        fit(model)


def test_a_device_that_is_not_there():
    with pytest.raises(canita.InputError, match="--device cuda:99 cannot be used"):
        fit(nets.plain, device="cuda:99")
