"""Numbers that are finite but absurd pass every check. They may spoil a run, but not crash it."""

import json
import struct

import numpy as np
import pytest

from canita_common.methods import METHODS
from canita_common.stubs import federation_pb2 as pb
from canita_server.storage.summary import summarise
from tests.support.simulation import Simulation, options_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def lie(reply, value):
    """Wherever the reply has a float32, it becomes the nearest one to `value`."""
    small = max(-3e38, min(value, 3e38))
    reply.vectors[:] = [struct.pack("<f", small) * (len(v) // 4) for v in reply.vectors]
    reply.norms[:] = [abs(small)] * len(reply.norms)
    reply.products[:] = [struct.pack("<d", value) * (len(p) // 8) for p in reply.products]
    for i, payload in enumerate(reply.columns):
        columns = pb.Columns.FromString(payload)
        columns.centred[:], columns.centres[:] = [0, 1], [value, 1 / value]
        reply.columns[i] = columns.SerializeToString()


def run_with_a_liar(method, first, value, in_losses, rounds=6):
    options = options_for(method, compressor="identity", rounds=rounds, l2=1e-9)
    sim = Simulation(options)
    liar = sim.start("liar", count=3)
    sim.run(until=first)
    while not (sim.server.ending or liar.ended):
        message = sim.draft(liar)
        if in_losses and message.HasField("reply"):
            message.reply.losses[0] = value
        elif message.HasField("reply"):
            lie(message.reply, value)
        sim.send(liar, message)
    json.dumps(summarise(sim.server, {}), allow_nan=False)
    assert sim.server.ending.status in ("finished", "diverged")
    assert sim.server.ending.error or np.isfinite(sim.server.progress.output).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("first", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_absurd_numbers_end_in_a_verdict(method, first):
    for value in (1.7e308, -1.7e308, 1e150, 1e-44):
        run_with_a_liar(method, first, value, in_losses=False)
        run_with_a_liar(method, first, value, in_losses=True)


@pytest.mark.parametrize("value", [1.7e308, -1.0, 1e-300])
def test_so_does_an_absurd_hessian(value):
    sim = Simulation(options_for("canita-auto", rounds=8))
    liar = sim.start("liar", count=3)
    sim.run(until=1)
    sim.server.training.replica.run.state.steps = 100  # It is due for one.
    lied = False
    while not sim.server.ending:
        message = sim.draft(liar)
        if message.reply.products:
            lie(message.reply, value)
            lied = True
        sim.send(liar, message)
    assert lied
    assert sim.server.ending.status in ("finished", "diverged")
