"""`--batch-size`. test_transcriptions.py holds the methods to the rows that they must draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from canita_common.methods import METHODS, Method
from tests.methods.federation import Federation
from tests.methods.runs import train, train_in_stages
from tests.methods.transcriptions import Setting
from tests.support.shards import small_shards

SHARDS, L2 = small_shards(), 0.1
SETTING = Setting(SHARDS, l2=L2)
TAKERS = [name for name, kind in METHODS.items() if "batch_size" not in kind.refuses]


@pytest.mark.parametrize("method", TAKERS)
def test_a_run_repeats_and_resumes_bit_for_bit_however_clients_are_grouped(method, tmp_path):
    options = {"method": method, "l2": L2, "batch_size": 10, "step_scale": 0.2}
    model, rows = train_in_stages(SHARDS, tmp_path, (3, 8), **options)
    assert_array_equal(model, train(SHARDS, rounds=8, **options).model.coef)
    assert [row.loss_is_estimate for row in rows] == [0, 1, 1, 1, 1, 1, 1, 1, 0]
    assert rows[-1].loss == pytest.approx(SETTING.f(model), rel=1e-12)


def test_the_seed_chooses_the_batches():
    first, second = (train(SHARDS, method="gd", batch_size=5, rounds=1, seed=s) for s in (0, 1))
    assert not np.array_equal(first.model.coef, second.model.coef)


@pytest.mark.parametrize(
    ("method", "options", "batches"),
    [
        ("gd", {}, 1),
        ("canita", {}, 2),
        ("fedavg", {"local_steps": 3}, 3),
        ("scaffold", {"local_steps": 3}, 3),
    ],
)
def test_a_round_touches_only_the_rows_of_its_batches(method, options, batches, rows_touched):
    federation = Federation(small_shards(sizes=(500, 900)), method, batch_size=7, **options)
    for _ in range(5):
        rows_touched.clear()
        federation.round()
        assert 2 * 7 <= sum(rows_touched) <= 2 * 7 * batches


def test_an_epoch_is_the_default_and_takes_each_row_once_in_even_batches():
    class Recorder(Method):
        takes_local_steps = True

        def client(self, client):
            seen.append([batch.rows[0] for batch in client.batches()])

        def server(self, server):
            pass

    seen = []
    Federation(small_shards(sizes=[23]), Recorder(), batch_size=10).round()
    assert [len(rows) for rows in seen[0]] == [8, 8, 7]
    first, second = map(np.concatenate, seen)
    assert sorted(first) == sorted(second) == list(range(23))
    assert first.tolist() != second.tolist()


def test_estimates_of_the_loss_and_the_gradient_are_unbiased_for_unequal_clients():
    class Still(Method):
        batched = True

        def setup(self, run):
            run.shared.x = x

        def server(self, server):
            gradients.append(server.mean())

    x, gradients = np.linspace(-1, 1, 8), []
    losses = Federation(SHARDS, Still(), "identity", l2=L2, batch_size=8).run(500)[1]
    assert losses.std() > 0.05
    assert losses.mean() == pytest.approx(SETTING.f(x), rel=0.02)
    assert_allclose(np.mean(gradients, axis=0), SETTING.gradients(x).mean(axis=0), atol=0.02)


def test_batches_that_hold_every_row_give_the_full_gradient():
    whole, batched = (train(SHARDS, method="gd", rounds=5, batch_size=b) for b in (None, 2**31))
    assert_allclose(batched.model.coef, whole.model.coef, rtol=1e-7)
    assert "loss_is_estimate" not in whole.history


def test_a_lucky_estimate_does_not_end_the_run():
    target = train(SHARDS, method="lbfgs", l2=L2).summary["loss"] + 0.01
    run = train(SHARDS, method="gd", l2=L2, batch_size=3, lr=0.1, target_loss=target)
    assert run.history["loss"][:-2].min() < target
    assert run.history["loss_is_estimate"][-1] == 0
    assert run.summary["loss"] == pytest.approx(SETTING.f(run.model.coef), rel=1e-12)
    assert run.summary["loss"] <= target


def test_nor_does_an_unlucky_one():
    X, y = np.ones((300, 1)), np.r_[1e3, np.zeros(299)]
    options = {"loss": "squared", "batch_size": 1, "lr": 1e-3, "rounds": 400}
    losses = train([(X, y)], method="gd", **options).history["loss"]
    assert losses.max() > 200 * losses[0]
    assert len(losses) == 401


@pytest.mark.parametrize("loss", ["squared", "softmax"])
def test_other_losses_and_an_intercept_take_local_steps_on_batches(loss):
    options = {"loss": loss, "intercept": True, "l2": L2}
    least = train(small_shards(loss), method="lbfgs", **options).summary["loss"]
    options |= {"method": "scaffold", "batch_size": 8, "step_scale": 0.1, "rounds": 60}
    together, apart = (train(small_shards(loss), workers=n, **options) for n in (1, 4))
    assert_array_equal(together.model.coef, apart.model.coef)
    assert least < together.summary["loss"] < least + 0.03
