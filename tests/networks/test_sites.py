"""Sites whose networks differ, crash or return."""

import numpy as np
import pytest

from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options
from tests.networks import nets
from tests.support.simulation import SITES, Simulation, fetch_in_pairs

pytestmark = pytest.mark.torch

USUAL = {"model": "site:net", "loss": "softmax", "method": "fedavg", "lr": 0.1, "batch_size": 16}


def simulate(**changes):
    return Simulation(Options(**USUAL | changes, clients=3, rounds=5))


def start(run, name, make=nets.noisy, keep=None):
    data = LocalData(from_arrays(*nets.rows(40, SITES[name]), "own rows"))
    return run.connect(Participant(data, name, 0, Extensions(models={"site:net": make}), keep=keep))


def result(run):
    return run.run().result, run.server.training.buffers.offsets.tobytes()


def undisturbed(**changes):
    run = simulate(**changes)
    for name in SITES:
        start(run, name)
    return result(run)


def got_weights(stream):
    return any(pb.ServerMessage.FromString(m).HasField("first_weights") for m in stream.heard)


def gave_weights(stream):
    return any(pb.ClientMessage.FromString(m).ready.first_weights for m in stream.said)


@pytest.mark.parametrize("downlink", [None, "sketch"])
def test_first_weights_come_from_one_site_and_go_only_to_one_that_drew_others(downlink):
    run = simulate(downlink=downlink)
    cy = start(run, "cy", nets.drawn_otherwise(nets.noisy))
    streams = [start(run, "ann"), start(run, "bob"), cy]
    assert result(run) == undisturbed(downlink=downlink)
    assert list(map(gave_weights, streams)) == [True, False, False]
    assert list(map(got_weights, streams)) == [False, False, True]


@pytest.mark.parametrize("method", ["fedavg", "canita"])
def test_a_crash_of_either_end_changes_nothing(tmp_path, monkeypatch, method):
    options = {"method": method, "compressor": "sketch", "downlink": "sketch"}
    expected, run = undisturbed(**options), simulate(**options)
    fetch_in_pairs(monkeypatch)
    ann, _, _ = (start(run, name) for name in SITES)
    run.run(until=2).cut(ann)
    start(run, "ann", nets.drawn_otherwise(nets.noisy))
    run.run(until=3).save(tmp_path / "checkpoint.npz")
    run.run(until=4).restart(tmp_path / "checkpoint.npz")
    for name in SITES:
        start(run, name, nets.drawn_otherwise(nets.noisy))
    assert result(run) == expected


@pytest.mark.parametrize(
    ("usual", "other", "complaint"),
    [
        (nets.plain, nets.wider, "bob has 0.weight (trained, 9 × 6, float32) where client ann has"),
        (nets.plain, nets.normalised, "bob has 1.weight (trained, 8, float32) where"),
        (
            nets.mostly_frozen,
            nets.drawn_otherwise(nets.mostly_frozen),
            "0.0.weight (frozen, 2000 × 6, float32) has other values in client bob",
        ),
    ],
)
def test_models_that_differ_are_refused_with_the_first_tensor(usual, other, complaint):
    run = simulate()
    streams = [start(run, "ann", usual), start(run, "bob", other), start(run, "cy", usual)]
    run.run()
    assert complaint in run.server.ending.reason
    assert all(complaint in stream.complaint for stream in streams)


def test_a_replacement_with_another_model_is_refused_and_the_run_goes_on():
    run = simulate()
    ann, _, _ = (start(run, name) for name in SITES)
    run.run(until=2).cut(ann)
    wrong = start(run, "ann", nets.wider)
    run.run()
    assert "its model has 0.weight (trained, 9 × 6, float32)" in wrong.complaint
    start(run, "ann")
    assert result(run) == undisturbed()


def test_a_site_runs_no_model_that_it_did_not_name():
    run = simulate(model="os:abort")
    ann = start(run, "ann")
    run.run()
    assert "start with --model os:abort" in ann.complaint


@pytest.mark.parametrize("fault", ["weights", "buffers"])
def test_a_site_that_sends_something_malformed_is_dropped(fault):
    run = simulate()
    ann, _, _ = (start(run, name) for name in SITES)
    if fault == "weights":
        for stream in run.streams.values():
            run.send(stream, run.draft(stream))
        message = run.draft(ann)
        message.ready.first_weights = message.ready.first_weights[::-1]
    else:
        message = run.run(until=1).draft(ann)
        message.reply.buffers[0] = message.reply.buffers[0][:-1]
    run.send(ann, message)
    run.run()
    assert fault in ann.complaint
    start(run, "ann")
    assert result(run) == undisturbed()


@pytest.mark.parametrize("replaced", [False, True])
def test_a_site_keeps_the_servers_network_even_if_it_comes_back_at_the_end(replaced):
    run, kept = simulate(downlink="sketch"), []
    ann, _, _ = (start(run, name, keep=kept.append if name == "ann" else None) for name in SITES)
    if replaced:
        while not run.server.outcome:
            next(filter(run.step, run.streams.values()))
        run.cut(ann)
        start(run, "ann", nets.drawn_otherwise(nets.noisy), kept.append)
    assert result(run) == undisturbed(downlink="sketch")
    progress, network = run.server.progress, run.server.admission.federation.network
    (own,) = kept
    expected = network.trained(run.options, progress.output, progress.buffers)
    assert expected.tensors["1.running_mean"].any()
    np.testing.assert_equal(own.network.tensors, expected.tensors)
