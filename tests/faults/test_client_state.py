"""What a fault does to the state that clients hold: shared, mirrored and private."""

import numpy as np
import pytest

from canita_common.methods import Method
from examples.my_method import ErrorFeedback
from tests.support.simulation import (
    ERROR_FEEDBACK,
    Simulation,
    fetch_in_pairs,
    options_for,
    undisturbed,
)

FEEDBACK = options_for(ERROR_FEEDBACK)
AFRESH = "started the private state of"


class Forgetful(ErrorFeedback):
    """What a lost error should amount to, without any fault."""

    def __init__(self, number, ranks):
        self.number, self.ranks = number, ranks

    def client(self, client):
        if client.round == self.number and client.rank in self.ranks:
            client.private.error = 0 * client.private.error
        super().client(client)


def forgetting(number, ranks):
    sim = Simulation(FEEDBACK, methods={ERROR_FEEDBACK: Forgetful(number, ranks)})
    sim.start_all()
    assert sim.run().result != undisturbed(FEEDBACK)
    return sim.result


@pytest.mark.parametrize("steps", range(3), ids=["unasked", "answer lost", "answered"])
def test_private_state_outlives_a_connection(steps):
    sim = Simulation(FEEDBACK)
    _, bob, _ = sim.start_all()
    sim.run(until=5)
    for _ in range(steps):
        sim.step(bob)
    sim.cut(bob)
    sim.connect(bob.client)
    assert sim.run().result == undisturbed(FEEDBACK)
    assert (sim.server.progress.private_state_restarts, sim.server.progress.warnings) == (0, [])


def test_a_replacement_starts_it_afresh_and_is_named():
    sim = Simulation(FEEDBACK)
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    sim.start("bob")
    assert sim.run().result == forgetting(5, [1])
    assert sim.server.progress.private_state_restarts == 1
    (warning,) = sim.server.progress.warnings
    assert warning.startswith(f"in round 5, 1 client(s) at bob {AFRESH} {ERROR_FEEDBACK} afresh")


@pytest.mark.parametrize("died_in", [4, 9])
def test_it_outlives_the_server_unless_the_run_goes_back(tmp_path, died_in):
    sim = Simulation(FEEDBACK)
    streams = sim.start_all()
    sim.run(until=4).save(tmp_path / "checkpoint.npz")
    sim.run(until=died_in).step(streams[0])
    sim.restart(tmp_path / "checkpoint.npz")
    for stream in streams:
        sim.connect(stream.client)
    went_back = died_in > 4
    assert sim.run().result == (forgetting(4, [0, 1, 2]) if went_back else undisturbed(FEEDBACK))
    assert sim.server.progress.private_state_restarts == 3 * went_back


class Tolerant(ErrorFeedback):
    sampling = "unscaled"


def test_a_restart_is_reported_even_if_its_round_went_on_without_it():
    sim = Simulation(FEEDBACK, methods={ERROR_FEEDBACK: Tolerant()}, straggler_timeout=2)
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    heir = sim.start("bob")
    sim.send(heir, sim.draft(heir))
    late = sim.draft(heir)
    sim.wait(3, until=7).send(heir, late)
    assert sim.run().server.progress.private_state_restarts == 1


class Momentum(Method):
    """State of every kind that follows from the messages, and no code to save or restore it."""

    def setup(self, run):
        self.rate = 0.3 / run.smoothness
        run.state.velocity, run.state.seen = np.zeros(run.dimension), {"norms": []}
        run.shared.scale, run.shared.trail = 1.0, ()
        run.mirrored.h, run.mirrored.count = np.zeros(run.dimension), 1.0

    def client(self, client):
        shared, own = client.shared, client.mirrored
        gradient = client.gradient(np.mean([shared.x, *shared.trail], axis=0))
        client.send(shared.scale * gradient - own.h / own.count)
        client.report(client.rng.random())

    def mirror(self, mirrored, sent, broadcast):
        mirrored.h, mirrored.count = mirrored.h + 0.1 * sent[0], mirrored.count + 1

    def server(self, server):
        state = server.state
        state.velocity = 0.5 * state.velocity - self.rate * server.mean()
        state.seen["norms"].append(sum(server.reports()))
        server.broadcast(x=server.shared.x + state.velocity, scale=np.mean(state.seen["norms"]))

    def update(self, shared, x, scale):
        shared.trail, shared.x, shared.scale = (*shared.trail[-1:], shared.x), x, scale


@pytest.mark.parametrize("downlink", [None, "quant", "topk"])
def test_a_users_method_survives_both_ends_with_no_code_for_it(tmp_path, downlink):
    options = options_for(f"{__name__}:Momentum", downlink=downlink)
    sim = Simulation(options)
    sim.start_all()
    sim.run(until=4).save(tmp_path / "checkpoint.npz")
    sim.run(until=7).restart(tmp_path / "checkpoint.npz")
    _, bob, _ = sim.start_all()
    sim.run(until=9).cut(bob)
    sim.start("bob")
    assert sim.run().result == undisturbed(options)
    assert not sim.server.progress.warnings


@pytest.mark.parametrize("downlink", ["quant", "topk"])
@pytest.mark.parametrize("method", ["canita", "diana", "ef21", "fedavg"])
def test_under_a_compressed_downlink_a_straggler_and_a_newcomer_hold_the_servers_point(
    method, downlink
):
    sim = Simulation(options_for(method, downlink=downlink), straggler_timeout=2)
    ann, bob, cy = sim.start_all()
    sim.run(until=3).cut(cy)
    bob.stalled = True
    sim.wait(6, until=8)
    bob.stalled = False
    streams = [ann, bob, sim.start("cy")]
    assert sim.run().server.progress.skipped_replies >= 10
    server = sim.server.training.replica
    for rank, stream in enumerate(streams):
        client = stream.client.worker.replica
        np.testing.assert_equal(vars(client.shared), vars(server.shared))
        for name, rows in server.mirrored.items():
            assert np.array_equal(client.mirrored[name][0], rows[rank])


@pytest.mark.parametrize("victim", range(3))
@pytest.mark.parametrize("fetches", range(1, 4))
def test_a_client_may_die_while_vectors_are_being_fetched(monkeypatch, victim, fetches):
    options = options_for("fedavg", compressor="quant")
    expected = undisturbed(options)
    fetch_in_pairs(monkeypatch)
    sim = Simulation(options)
    streams = sim.start_all()
    sim.run(until=5)
    for stream in streams:
        sim.send(stream, sim.draft(stream))
    for stream in streams[: fetches - 1]:
        sim.send(stream, sim.draft(stream))
    assert sim.round == 5
    sim.cut(streams[victim])
    sim.start(streams[victim].client.name)
    assert sim.run().result == expected


@pytest.mark.parametrize("vectors", [[], [b"short"], [bytes(32)] * 2])
def test_a_client_that_hands_over_nonsense_is_replaced(monkeypatch, vectors):
    options = options_for("fedavg")
    expected = undisturbed(options)
    fetch_in_pairs(monkeypatch)
    sim = Simulation(options)
    *_, cy = sim.start_all()
    sim.run(until=5).send(cy, sim.draft(cy))
    cy.stalled = True
    sim.run()
    cy.stalled = False
    message = sim.draft(cy)
    message.fetched.vectors[:] = vectors
    sim.send(cy, message)
    assert sim.run().round == 5
    assert "refused" in cy.complaint
    sim.start("cy")
    assert sim.run().result == expected
