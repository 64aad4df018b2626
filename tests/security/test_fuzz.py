"""Whatever a peer sends, neither end crashes, and an offender leaves no trace in the model."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from canita_client.participant import Participant
from canita_common.errors import CanitaError
from canita_common.stubs import federation_pb2 as pb
from canita_server.storage.summary import summarise
from tests.security.mutations import spoilt
from tests.support.simulation import WHOLE, Simulation, options_for, undisturbed_shards

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RUNS = [
    options_for("ef21", rounds=4, downlink="topk"),
    options_for("marina", rounds=4, downlink="quant", batch_size=8),
]
RUNS += [
    options_for(method, rounds=4, intercept=True, compressor=compressor)
    for method, compressor in [
        ("canita", "quant"),
        ("canita-auto", "quant"),
        ("canita-auto", "identity"),
        ("adiana", "natural"),
        ("diana", "randk"),
        ("lbfgs", "identity"),
    ]
]


@cache
def transcript(options):
    """What a client hears and says when it begins a run, and when it rejoins it."""
    sim = Simulation(options)
    first = sim.start("all", count=3)
    sim.run(until=3).cut(first)
    second = sim.connect(first.client)
    sim.run()
    return first.heard + second.heard, first.said


def check_stranger(data):
    options = RUNS[-1]
    real = pb.ClientMessage.FromString(data.draw(st.sampled_from(transcript(options)[1])))
    sim = Simulation(options, fail_fast=data.draw(st.booleans()))
    sim.start("all", count=3)
    stranger = sim.run(until=1).start("stranger", count=1)
    stranger.stalled = True
    for message in data.draw(st.lists(spoilt(real) | st.binary(), min_size=1, max_size=2)):
        sim.send(stranger, message)
    assert sim.run().result == undisturbed_shards(options)
    assert stranger.ended


def check_member(data):
    """It is dropped, or it told a well-formed lie, which may spoil the run but not the server."""
    options = data.draw(st.sampled_from(RUNS))
    sim = Simulation(options)
    honest, member = sim.start("a", count=2), sim.start("b", count=1)
    for _ in range(data.draw(st.integers(0, 6))):
        for stream in (honest, member):
            sim.send(stream, sim.draft(stream))
    drafts = [sim.draft(stream) for stream in (honest, member)]
    sim.send(honest, drafts[0])
    sim.send(member, data.draw(spoilt(drafts[1])))
    if member.ended and not sim.server.ending:
        assert pb.ServerMessage.FromString(member.down[-2]).finish.reason
        sim.start("b", count=1)
        assert sim.run().result == undisturbed_shards(options)
    elif sim.run().server.ending and sim.server.training:
        json.dumps(summarise(sim.server, {}), allow_nan=False)
        assert sim.server.ending.error or np.isfinite(sim.server.progress.output).all()


def check_server(data):
    messages = list(transcript(data.draw(st.sampled_from(RUNS)))[0])
    at = data.draw(st.integers(0, len(messages) - 1))
    messages[at] = data.draw(spoilt(pb.ServerMessage.FromString(messages[at])))
    client = Participant(WHOLE, "all", 3)
    for message in messages:
        answer = pb.ClientMessage.FromString(client.receive(message) or b"")
        assert np.isfinite(answer.reply.losses).all()
        if client.error:
            assert isinstance(client.error, CanitaError)
            assert str(client.error).isprintable()
            break


@pytest.mark.parametrize("check", [check_stranger, check_member, check_server])
@pytest.mark.parametrize("examples", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_spoilt_messages(check, examples):
    @settings(max_examples=examples)
    @given(st.data())
    def fuzz(data):
        check(data)

    fuzz()
