"""The search for a network's learning rate."""

import numpy as np
import pytest

from canita.comparison.entry import compare
from canita.comparison.executors.here import in_this_process
from canita.comparison.request import Request
from canita_client.data import load
from canita_client.data.held_out import with_test_rows
from tests.networks import nets

pytestmark = pytest.mark.torch

TRAINING = {"model": "tests.networks.nets:plain", "loss": "softmax", "clients": 2, "rounds": 8}
TRAINING |= {"lr": 0.02, "batch_size": 16}


@pytest.mark.parametrize(
    ("kind", "training", "asked"),
    [("accuracy", {}, {"target_accuracy": 0.8}), ("loss", {"target_loss": 0.5}, {})],
)
def test_a_rate_that_is_too_low_is_raised_until_it_reaches_the_target(
    tmp_path, kind, training, asked
):
    X, y = nets.rows(200)
    np.savez(tmp_path / "rows.npz", X=X, y=y)
    (data,) = with_test_rows([load(str(tmp_path / "rows.npz"))], [], 0.3, None)
    request = Request(TRAINING | training, ["fedavg"], seeds=[0], tune=True, **asked)
    found = compare(request, data, in_this_process, tmp_path / "out")
    given, best = found.shown
    assert (found.target.kind, found.has_optimum, found.unfinished) == (kind, False, [])
    assert (given.arrives(found.target), best.arrives(found.target)) == (False, True)
    assert best.step_scale > 2
    assert any(series.stopped for series in found.series)
