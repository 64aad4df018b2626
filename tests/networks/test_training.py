"""What a network's run computes, against plain torch."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, huber_loss

import canita
from canita_client.rounds.batches import Batches
from canita_common.methods import METHODS
from canita_common.stubs import federation_pb2 as pb
from examples.my_method import ErrorFeedback
from examples.my_objective import Huber
from tests.networks import nets
from tests.networks.nets import bits, fit, seeded

pytestmark = pytest.mark.torch


def sgd(module, X, y, batches, loss=cross_entropy, **settings):
    optimiser = torch.optim.SGD(module.parameters(), lr=0.1, **settings)
    for batch in batches:
        optimiser.zero_grad()
        loss(module(torch.tensor(X[batch])), torch.tensor(y[batch])).backward()
        optimiser.step()
    return module


def epoch(count, number=0, rank=0, seed=0):
    batches = Batches(seed, pb.Settings(batch_size=16, local_epochs=1))
    return [batch.rows[0] for batch in batches.draw(number, np.array([rank]), [count], None)]


def assert_same(result, state):
    torch.testing.assert_close(result.model.module.state_dict(), state, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("l2", [0, 0.05])
def test_fedavg_with_one_client_is_torchs_sgd(l2):
    X, y = nets.rows()
    batches = [batch for number in range(3) for batch in epoch(len(X), number, seed=5)]
    expected = sgd(seeded(nets.normalised, 5), X, y, batches, weight_decay=l2).eval()
    result = fit(nets.normalised, clients=1, seed=5, l2=l2)
    assert_same(result, expected.state_dict())
    penalty = l2 / 2 * sum(p.square().sum() for p in expected.parameters())
    loss = cross_entropy(expected(torch.tensor(X)), torch.tensor(y)) + penalty
    assert result.summary["loss"] == pytest.approx(loss.item(), rel=1e-5)


def test_weights_and_buffers_are_averaged_by_rows():
    sites = [nets.rows(32, 1), nets.rows(96, 2)]
    own = [
        sgd(seeded(nets.normalised), X, y, epoch(len(X), rank=rank)).state_dict()
        for rank, (X, y) in enumerate(sites)
    ]
    mean = {key: ((a + 3 * own[1][key]) / 4).to(a.dtype) for key, a in own[0].items()}
    assert_same(fit(nets.normalised, sites, rounds=1), mean)


@pytest.mark.parametrize(
    ("loss", "reference"),
    [
        ("logistic", binary_cross_entropy_with_logits),
        ("squared", lambda scores, y: ((scores - y) ** 2).mean() / 2),
        (Huber(0.3), lambda scores, y: huber_loss(scores, y, delta=0.3)),
    ],
)
def test_gd_on_uneven_sites_descends_the_pooled_loss(loss, reference):
    def make():
        return nn.Sequential(nets.plain(), nn.Linear(3, 1))

    X, y = nets.rows()
    y = (y == 0).astype(np.float32)
    sites, everything = [(X[:20], y[:20]), (X[20:], y[20:])], [slice(None)] * 3
    expected = sgd(seeded(make), X, y[:, None], everything, reference, weight_decay=0.01)
    result = fit(make, sites, method="gd", loss=loss, batch_size=None, l2=0.01)
    assert_same(result, expected.state_dict())


@pytest.mark.parametrize(
    "method", [*sorted(METHODS.keys() - {"lbfgs", "canita-auto"}), ErrorFeedback]
)
def test_every_method_of_gradients_learns(method):
    needs = {"adiana": {"l2": 1e-3}, "scaffnew": {"param": {"p": 0.5}}}.get(method, {})
    result = fit(nets.plain, method=method, rounds=30, batch_size=None, **needs)
    assert result.summary["loss"] < 0.8 * result.history["loss"][0]
    convex = method in ("canita", "adiana", "diana", "qsgd", "nesterov", "scaffnew")
    assert any("does not apply" in text for text in result.summary["warnings"]) == convex
    assert not result.converged


def test_a_run_repeats_whatever_the_grouping_and_leaves_torch_as_it_was():
    threads = torch.get_num_threads()
    torch.manual_seed(1)
    state, options = torch.get_rng_state(), {"auto": True, "participation": 0.7}
    runs = [
        fit(nets.noisy, workers=workers, transport=transport, **options)
        for workers, transport in [(1, "inprocess"), (3, "inprocess"), (3, "grpc")]
    ]
    assert bits(runs[0]) == bits(runs[1]) == bits(runs[2])
    assert runs[0].summary["per_client"] == runs[2].summary["per_client"]
    for way in ("up", "down"):
        total = runs[2].summary[f"message_bytes_{way}"]
        assert runs[0].summary["per_client"][f"message_bytes_{way}"] == total / 3
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads
    assert bits(fit(nets.noisy, seed=1, **options)) != bits(runs[0])


def test_dropout_is_drawn_anew_for_each_step_and_is_off_in_scores():
    masks = []

    def make():
        network = nets.noisy()
        network[3].register_forward_hook(
            lambda layer, _, out: masks.append((layer.training, (out == 0).numpy().tobytes()))
        )
        return network

    result = fit(make, batch_size=None, local_steps=2)
    training = [mask for is_on, mask in masks if is_on]
    assert len(set(training)) == len(training) == 3 * 3 * 2
    assert not any(any(mask) for is_on, mask in masks if not is_on)
    assert result.summary["loss"] == pytest.approx(result.model.evaluate(*nets.rows())["loss"])


def test_frozen_tensors_neither_travel_nor_change():
    result, first = fit(nets.mostly_frozen), seeded(nets.mostly_frozen)
    assert result.summary["dimension"] == 27
    assert result.summary["message_bytes_up"] + result.summary["message_bytes_down"] < 5000
    torch.testing.assert_close(
        result.model.module[0].state_dict(), first[0].state_dict(), rtol=0, atol=0
    )
    assert not torch.equal(result.model.module[1].weight, first[1].weight)


def test_a_batch_may_have_a_single_row():
    result = fit(nets.normalised, *nets.rows(5), clients=1, batch_size=2)
    assert result.model.module[1].num_batches_tracked == 9


def test_a_module_is_copied_and_may_change_its_input():
    module = nn.Sequential(nn.ReLU(inplace=True), nets.plain()).eval()
    before = module[1][0].weight.clone()
    X, y = nets.rows()
    assert bits(fit(module)) == bits(fit(module, np.maximum(X, 0), y))
    assert torch.equal(module[1][0].weight, before)
    assert not module.training


def test_sparse_rows_give_the_same_model(monkeypatch):
    dense = bits(fit(nets.plain))
    monkeypatch.setattr("canita_client.network.rows._DENSE_FROM", 2)
    assert bits(fit(nets.plain)) == dense


def test_too_large_a_rate_is_a_divergence():
    with pytest.raises(canita.RunError, match=r"diverged.*Lower --lr"):
        fit(nets.noisy, lr=1e30)


def test_weights_count_rows_and_an_offset_adds_to_the_score():
    def make():
        return nn.Sequential(nets.plain(), nn.Linear(3, 1), nn.Flatten(0))

    X, y = nets.rows()
    times, offset = 1 + y, X[:, 5] / 4
    exposure = torch.tensor(offset.repeat(times)).exp()
    expected = sgd(
        *(seeded(make), X.repeat(times, 0), y.repeat(times), [slice(None)] * 3),
        lambda scores, counts: (exposure * scores.exp() - counts * scores).mean(),
    )
    options = {"loss": "poisson", "weights": times, "offset": offset, "batch_size": None}
    assert_same(fit(make, local_steps=1, **options), expected.state_dict())
    assert_same(fit(make, method="gd", **options), expected.state_dict())


@pytest.mark.parametrize("method", ["fedavg", "nesterov"])
def test_test_rows_are_scored_with_that_rounds_buffers_and_change_nothing(method):
    test = nets.rows(50, 9)
    scored = fit(nets.noisy, method=method, test=test, test_every=1, standard_errors=True)
    assert bits(scored) == bits(fit(nets.noisy, method=method))
    for number in (1, 3):
        expected = fit(nets.noisy, method=method, rounds=number).model.evaluate(*test)
        assert scored.history["test_loss"][number] == pytest.approx(expected["loss"])
    assert scored.summary["test"]["accuracy"] == pytest.approx(expected["accuracy"])
