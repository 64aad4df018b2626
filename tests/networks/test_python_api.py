"""Networks under `fit`'s callback and in `canita.compare`."""

import numpy as np
import pytest
import torch

import canita
from tests.networks import nets
from tests.networks.nets import bits, fit

pytestmark = pytest.mark.torch


def test_the_callback_gets_the_tensors_that_have_the_rows_loss():
    (X, y), module, points = nets.rows(), nets.normalised().eval(), []

    def check(row, point):
        points.append(point)
        module.load_state_dict({name: torch.tensor(array) for name, array in point.items()})
        loss = torch.nn.functional.cross_entropy(module(torch.tensor(X)), torch.tensor(y))
        assert loss.item() == pytest.approx(row["test_loss"], rel=1e-5)
        return row["round"] == 2

    stopped = fit(nets.normalised, rounds=5, test=(X, y), test_every=1, callback=check)
    assert bits(stopped) == bits(fit(nets.normalised, rounds=2))
    assert bits(stopped) == {name: array.tobytes() for name, array in points[2].items()}
    assert not np.array_equal(points[0]["1.running_mean"], points[2]["1.running_mean"])


def test_a_comparison_of_a_module_makes_the_runs_of_fit():
    module, options = nets.plain(), {"test": nets.rows(seed=1), "test_every": 1, "seed": 1}
    usual = {"loss": "softmax", "method": "fedavg", "lr": 0.1, "rounds": 3, "batch_size": 16}
    found = canita.compare(
        *nets.rows(), model=module, clients=3, target_accuracy=0.3, **usual, **options
    )
    assert found.histories["loss"].tolist() == fit(module, **options).history["loss"].tolist()
