"""What sets fedavg, scaffold and scaffnew apart. test_transcriptions.py has their rules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.methods.federation import Federation
from tests.methods.runs import train
from tests.support.shards import small_shards

SHARDS = small_shards()


@pytest.mark.parametrize("method", ["fedavg", "scaffold"])
def test_one_local_step_is_gradient_descent_even_for_unequal_clients(method):
    local = Federation(SHARDS, method, local_steps=1, lr=0.3).run(20)[0]
    assert_allclose(local, Federation(SHARDS, "gd", lr=0.3).run(20)[0], rtol=0, atol=1e-7)


def test_fedavg_drifts_from_the_optimum_and_scaffold_does_not():
    least, fedavg, scaffold = (
        Federation(SHARDS, method, l2=0.1).run(50)[1][-1]
        for method in ("lbfgs", "fedavg", "scaffold")
    )
    assert scaffold - least < 1e-10 < 1e-4 < fedavg - least


def test_scaffnew_takes_one_over_p_steps_on_average(rows_touched):
    Federation(SHARDS, "scaffnew", param=("p=0.25",)).run(398)
    assert len(rows_touched) / 400 == pytest.approx(4, rel=0.1)


def test_scaffnew_bounds_its_steps_on_ill_scaled_data_and_says_so(rows_touched):
    shards = [(X * np.geomspace(1, 1e8, 8), y) for X, y in SHARDS]
    summary = train(shards, method="scaffnew", l2=1e-3, rounds=2).summary
    assert 100 < len(rows_touched) < 10_000
    assert any("scaffnew takes 1,000 local steps" in text for text in summary["warnings"])
    assert not Federation(SHARDS, "scaffnew", l2=1e-3).setup.warnings
