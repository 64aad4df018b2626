"""Lost, replaced and doubled clients, scripted on the cores without I/O."""

import re
from itertools import permutations

import pytest

from canita_common.errors import InputError
from canita_common.stubs import federation_pb2 as pb
from tests.support.simulation import OWN, SITES, Simulation, undisturbed, undisturbed_shards


@pytest.fixture
def sim():
    return Simulation()


@pytest.mark.parametrize("order", list(permutations(SITES)))
def test_the_order_of_arrival_changes_nothing(sim, order):
    for name in order:
        sim.start(name)
    assert sim.run().result == undisturbed()


def test_a_client_that_is_cut_off_rejoins_and_the_round_goes_on(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    assert sim.run().round == 5
    sim.connect(bob.client)
    assert sim.run().result == undisturbed()


def test_a_reply_that_was_lost_does_not_move_the_shift_twice(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5).draft(bob)
    sim.cut(bob)
    sim.connect(bob.client)
    assert sim.run().result == undisturbed()


def test_a_client_that_dies_after_answering_is_not_counted_twice(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5).send(bob, sim.draft(bob))
    sim.cut(bob)
    sim.start("bob")
    assert sim.run().result == undisturbed()


@pytest.mark.parametrize("when", [0, 1, 12])
def test_every_client_may_be_replaced_at_once_and_under_another_name(sim, when):
    streams = sim.start_all()
    sim.run(until=when)
    for stream in streams:
        sim.cut(stream)
    for name, data in zip("xyz", [OWN[2], OWN[0], OWN[1]], strict=True):
        sim.start(name, data)
    assert sim.run().result == undisturbed()


def test_a_client_that_dies_in_the_survey_is_replaced(sim):
    ann, bob, cy = sim.start_all()
    for stream in (cy, bob, ann):
        sim.send(stream, sim.draft(stream))
    sim.cut(ann)
    sim.start("ann")
    assert sim.run().result == undisturbed()


def test_shards_may_be_regrouped_in_mid_run(sim):
    sim.start("one", count=1)
    two = sim.start("two", count=2)
    sim.run(until=5).cut(two)
    sim.start("a", count=1)
    sim.start("b", count=1)
    assert sim.run().result == undisturbed_shards()


def test_repeated_and_stale_messages_are_harmless(sim):
    ann, bob, _ = sim.start_all()
    sim.run(until=5).step(ann)
    sim.step(ann)
    for message in list(ann.said):  # Join, Ready, and the replies to rounds 0 to 5.
        sim.send(ann, message)
    sim.step(bob)
    for message in bob.heard[2:]:  # Rounds 0 to 5.
        assert bob.client.receive(message) is None
    assert sim.run().result == undisturbed()
    assert ann.client.finished


def test_a_replacement_with_other_data_is_refused_with_the_reason(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    other = sim.start("bob", OWN[3])
    sim.run()
    assert isinstance(other.client.error, InputError)
    assert "its data (21 rows) differs from the data that this run began with." in other.complaint
    assert "full" not in other.complaint
    sim.start("bob")
    assert sim.run().result == undisturbed()


def test_a_client_replaces_its_own_half_open_connection_at_once(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5)
    bob.stalled = True
    sim.connect(bob.client)
    assert sim.run().result == undisturbed()


def test_a_replacement_waits_only_seconds_for_a_half_open_predecessor(sim, caplog):
    _, bob, _ = sim.start_all()
    sim.run(until=5)
    bob.stalled = True
    sim.start("bob")
    assert sim.wait(2).round == 5
    assert sim.wait(2).result == undisturbed()
    assert "dropped bob at port 1: it was silent for 4 s" in caplog.text


@pytest.mark.parametrize("later", [["bob", "ann", "cy"], ["ann", "cy", "bob"]])
def test_so_does_one_that_comes_before_the_first_round(sim, later):
    ghost = sim.start("bob")
    sim.run()
    ghost.stalled = True
    for name in later:
        sim.start(name)
    assert sim.wait(4).result == undisturbed()


@pytest.mark.parametrize("name", ["old", "new"])
def test_so_does_a_host_of_several_clients(sim, name):
    ghost = sim.start("old", count=2)
    sim.run()
    ghost.stalled = True
    replacement = sim.start(name, count=2)
    sim.wait(4).start("last", count=1)
    assert sim.run().result == undisturbed_shards()
    assert replacement.client.finished


def test_a_host_of_too_many_clients_is_refused_once_the_others_have_shown_life(sim):
    first = sim.start("one", count=2)
    sim.run()
    second = sim.start("two", count=2)
    sim.run()
    assert "--count 2 is more than the 1 places left" in second.complaint
    sim.wait(100).start("three", count=1)
    assert sim.run().result == undisturbed_shards()
    assert first.client.finished


def test_a_latecomer_hears_that_the_run_is_full_and_nothing_of_the_members(sim):
    sim.start_all()
    late = sim.run(until=2).start("late", OWN[3])
    assert sim.run().result == undisturbed()
    assert "the run is full" in late.complaint
    heard = b"".join(late.heard).decode(errors="replace")
    for name, site in SITES.items():
        assert not re.search(rf"\b({name}|{OWN[site].data.rows})\b", heard)
        assert OWN[site].fingerprint.hex()[:8] not in heard


def test_a_peer_without_a_place_is_not_told_who_made_the_run_fail():
    sim = Simulation(join_timeout=10)
    ann, bob, _ = sim.start_all()
    sim.run(until=5).cut(bob)
    outsider = sim.start("outsider", OWN[3])
    outsider.stalled = True
    sim.wait(12)
    assert "bob" in ann.complaint
    assert b"ended before" in outsider.down[-2]
    assert b"bob" not in outsider.down[-2]


def test_a_surplus_client_is_sent_away_and_disturbs_nobody(sim):
    streams = sim.start_all()
    sim.run(until=2)
    extra = sim.start("bob")
    sim.run(until=9)
    assert "the places that it could take are held" in extra.complaint
    assert sim.run().result == undisturbed()
    assert all(stream.client.finished for stream in streams)


def test_a_small_spare_does_not_oust_a_slow_host_of_several_clients(sim):
    slow = sim.start("big", count=3)
    sim.run(until=5)
    slow.stalled = True
    sim.start("small", count=1)
    sim.wait(100)
    slow.stalled = False
    assert sim.run().result == undisturbed_shards()


def test_a_slow_client_that_is_ousted_in_place_of_a_dead_one_gets_the_dead_ones_place(sim):
    slow, dead, _ = (sim.start(name, count=1) for name in "abc")
    sim.run(until=5)
    slow.stalled = dead.stalled = True
    sim.start("d", count=1)
    sim.wait(4)
    slow.stalled = False
    sim.run()
    assert slow.ended
    assert not slow.client.error
    sim.connect(slow.client)
    sim.cut(dead)  # The keepalive fails at last.
    assert sim.run().result == undisturbed_shards()


def test_two_slow_processes_do_not_oust_each_other_for_ever(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5)
    bob.stalled = True
    twin = sim.start("bob")
    sim.send(twin, sim.draft(twin))
    twin.stalled = True
    sim.wait(10)
    assert bob.ended
    sim.connect(bob.client)
    sim.wait(600)
    twin.stalled = False
    assert sim.run().result == undisturbed()
    assert twin.client.finished


def test_a_client_that_gives_up_is_replaced(sim, caplog):
    _, bob, _ = sim.start_all()
    sim.run(until=5).send(bob, pb.ClientMessage(failure=pb.Failure(reason="no memory")))
    assert "dropped bob at port 1: it gave up: no memory" in caplog.text
    sim.start("bob")
    assert sim.run().result == undisturbed()


def test_clients_that_are_ahead_of_the_checkpoint_go_back_with_the_server(sim, tmp_path):
    streams = sim.start_all()
    sim.run(until=4).save(tmp_path / "checkpoint.npz")
    sim.run(until=9).restart(tmp_path / "checkpoint.npz")
    for stream in streams:
        sim.connect(stream.client)
    assert sim.run().result == undisturbed()


def test_a_server_that_died_after_the_last_round_tells_the_clients_that_come_back(sim, tmp_path):
    ann, *_ = sim.start_all()
    sim.run().save(tmp_path / "checkpoint.npz")
    ann.client.finished = False
    sim.restart(tmp_path / "checkpoint.npz")
    sim.connect(ann.client)
    assert sim.wait(6).server.ending.status == "finished"
    assert ann.client.finished
