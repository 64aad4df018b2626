"""Nothing waits for ever or in silence, on a clock that the tests turn."""

import logging
import signal

import numpy as np
import pytest

from canita_common.errors import InputError, Interrupted
from canita_common.stubs import federation_pb2 as pb
from tests.support.simulation import Simulation, options_for, undisturbed


def test_joining_is_limited_and_the_log_says_who_is_there(caplog):
    caplog.set_level(logging.INFO)
    sim = Simulation(join_timeout=100)
    ann = sim.start("ann")
    assert not sim.wait(100).server.ending
    reminders = [line for line in caplog.messages if line.startswith("waiting")]
    assert len(reminders) == 6
    assert "for 5 s now: 1 of 3 clients joined; present are ann" in reminders[0]
    assert sim.wait(1).server.ending.status == "failed"
    assert "gave up before the first round, after --join-timeout 100 s: 1 of 3" in ann.complaint


def test_a_vacant_place_is_named_and_the_others_hear_why_the_run_ends():
    sim = Simulation(join_timeout=100)
    ann, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    assert sim.wait(102).server.ending.error.exit_status == 1
    assert "in round 5, after --join-timeout 100 s" in ann.complaint
    assert "missing bob (rank 1)" in ann.complaint
    assert ann.client.error.exit_status == 1


def test_a_silent_client_is_named_when_the_round_times_out():
    sim = Simulation(round_timeout=50)
    ann, bob, _ = sim.start_all()
    sim.run(until=5)
    bob.stalled = True
    assert not sim.wait(50).server.ending
    sim.wait(1)
    assert "after --round-timeout 50 s: no answer from bob at port 1" in ann.complaint


def test_a_client_may_compute_for_half_an_hour_in_every_round():
    sim = Simulation(options_for(rounds=3))
    _, bob, _ = sim.start_all()
    for number in range(4):
        sim.run(until=number)
        bob.stalled = True
        sim.wait(1800)
        bob.stalled = False
    assert sim.run().result == undisturbed(sim.options)


def test_a_client_that_keeps_reconnecting_cannot_hold_a_round_open():
    sim = Simulation(join_timeout=20, round_timeout=50)
    ann, bob, _ = sim.start_all()
    sim.run(until=5)
    for _ in range(8):
        if not sim.server.ending:
            sim.cut(bob)
            bob = sim.connect(bob.client)
            sim.send(bob, sim.draft(bob))
            bob.stalled = True
            sim.wait(10)
    assert "no answer from bob" in ann.complaint


def test_a_server_that_was_itself_frozen_blames_nobody():
    sim = Simulation()
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    sim.tick(86_400)
    sim.connect(bob.client)
    assert sim.run().result == undisturbed()


def test_a_connection_that_never_joins_is_closed():
    sim = Simulation()
    idle = sim.start("ann")
    idle.stalled = True
    sim.wait(61)
    assert idle.ended


def test_clients_of_an_interrupted_server_stay_for_its_return():
    sim = Simulation()
    ann, *_ = sim.start_all()
    sim.run(until=5).server.fail(Interrupted(signal.SIGTERM))
    sim.run()
    assert ann.ended
    assert not ann.client.error
    assert not ann.client.finished


def test_a_straggler_is_left_out_and_comes_back_with_the_servers_shift(caplog):
    sim = Simulation(options_for(rounds=120), straggler_timeout=2)
    _, bob, _ = sim.start_all()
    sim.run(until=5).step(bob)  # It moves its shift, and the reply is held up.
    bob.stalled = True
    assert sim.wait(1).round == 5
    sim.wait(1, until=9)  # Later rounds do not wait for it again.
    assert "round 5 goes on without bob" in caplog.text
    bob.stalled = False
    sim.run()
    assert 4 <= sim.server.progress.skipped_replies <= 5
    own, mirrored = (end.replica.mirrored["h"] for end in (bob.client.worker, sim.server.training))
    assert own.any()
    assert np.array_equal(own[0], mirrored[1])
    assert sim.result != undisturbed(sim.options)
    assert sim.rows[-1].loss == pytest.approx(undisturbed(sim.options)[1][-1][1], abs=1e-3)


def test_with_the_straggler_option_a_run_outlives_a_client(caplog):
    sim = Simulation(straggler_timeout=2)
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    assert sim.wait(2).server.ending.status == "finished"
    assert sim.server.progress.skipped_replies == 8
    assert "missing bob (rank 1)" in caplog.text


def test_each_new_absence_is_waited_for():
    sim = Simulation(options_for(rounds=30), straggler_timeout=5)
    _, bob, _ = sim.start_all()
    for number in (3, 15):
        sim.run(until=number).cut(bob)
        assert sim.wait(4).round == number
        bob = sim.wait(2, until=number + 2).connect(bob.client)


def test_a_missing_clients_last_loss_stands_in_for_it_after_resuming_too(tmp_path):
    def without_bob(resumed):
        sim = Simulation(straggler_timeout=2)
        ann, bob, cy = sim.start_all()
        sim.run(until=5).cut(bob)
        if resumed:
            sim.save(tmp_path / "checkpoint.npz")
            sim.restart(tmp_path / "checkpoint.npz")
            ann, cy = sim.connect(ann.client), sim.connect(cy.client)
        sim.wait(10)
        last = (pb.ClientMessage.FromString(each.said[-1]).reply for each in (ann, bob, cy))
        assert sim.rows[-1].loss == pytest.approx(np.mean([r.losses for r in last]), rel=1e-12)
        return sim.result

    assert without_bob(resumed=True) == without_bob(resumed=False)


def test_the_straggler_option_changes_nothing_while_all_are_on_time():
    sim = Simulation(straggler_timeout=2)
    sim.start_all()
    assert sim.run().result == undisturbed()


def test_the_first_round_waits_even_for_a_straggler():
    sim = Simulation(straggler_timeout=2)
    _, bob, _ = sim.start_all()
    sim.run(until=0)
    bob.stalled = True
    assert sim.wait(60).round == 0


def test_clients_are_not_stragglers_while_they_look_for_a_resumed_server(tmp_path):
    sim = Simulation(straggler_timeout=0.1)
    ann, bob, cy = sim.start_all()
    sim.run(until=5).save(tmp_path / "checkpoint.npz")
    sim.restart(tmp_path / "checkpoint.npz")
    for stream in (ann, bob, cy):
        sim.wait(1).connect(stream.client)
    assert sim.run().result == undisturbed()


@pytest.mark.parametrize("method", ["gd", "nesterov", "lbfgs", "marina", "scaffold", "scaffnew"])
def test_methods_that_need_every_gradient_refuse_the_straggler_option(method):
    with pytest.raises(InputError, match=r"cannot use --straggler-timeout, .*Leave it out"):
        Simulation(options_for(method), straggler_timeout=2)
