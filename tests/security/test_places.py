"""Who may take a place, and when a silent member loses its own."""

import pytest

from tests.support.simulation import (
    ERROR_FEEDBACK,
    OWN,
    WHOLE,
    Simulation,
    options_for,
    undisturbed,
    undisturbed_shards,
)


def test_a_spare_with_another_certificate_does_not_help_to_evict_a_member():
    """A silent member with two places is evicted only for candidates that could fill both."""
    sim = Simulation(shared_certificate=True)
    member = sim.start("member", count=2, certificate="ours")
    sim.start("neighbour", count=1, certificate="theirs")
    sim.run(until=5)
    member.stalled = True
    sim.start("first heir", count=1, certificate="ours")
    sim.start("stranger", count=1, certificate="theirs")
    sim.wait(60)
    assert not member.ended
    sim.start("second heir", count=1, certificate="ours")
    assert sim.run().server.ending.status == "finished"


def test_a_second_process_with_a_members_certificate_does_not_displace_it_in_mid_run():
    sim = Simulation()
    streams = [sim.start(name, certificate=name) for name in ("ann", "bob", "cy")]
    second = sim.run(until=3).start("bob", certificate="bob")
    assert sim.run().result == undisturbed()
    assert streams[1].client.finished
    assert "the places that it could take are held" in second.complaint


@pytest.mark.parametrize(
    ("count", "complaint"),
    [(2, "its certificate holds 1 place(s). Lower --count"), (0, "Start this one with --shard")],
)
def test_a_replacement_must_host_clients_as_its_predecessor_did(count, complaint):
    sim = Simulation()
    gone, *_ = (sim.start(name, count=1, certificate=name) for name in "abc")
    sim.run(until=3).cut(gone)
    heir = sim.start("a", WHOLE, count, "a")
    assert sim.run().round == 3
    assert complaint in heir.complaint


@pytest.mark.parametrize(
    ("data", "count", "complaint"),
    [(OWN[1], 1, "needs the same whole data set"), (WHOLE, 0, "Start this one with --shard")],
)
def test_a_newcomer_must_fit_the_shards_that_have_joined(data, count, complaint):
    sim = Simulation()
    sim.start("first", count=1)
    misfit = sim.run().start("second", data, count)
    sim.run().start("third", count=2)
    assert sim.run().result == undisturbed_shards()
    assert complaint in misfit.complaint


@pytest.mark.parametrize("choice", [{"method": "ef21"}, {"downlink": "quant"}, {"batch_size": 4}])
def test_a_client_of_the_first_release_is_told_what_it_lacks(choice):
    sim = Simulation(options_for(**choice))
    old = sim.start("ann")
    message = sim.draft(old)
    message.join.revision = 0
    sim.send(old, message)
    sim.start_all()
    assert sim.run().result == undisturbed(sim.options)
    assert "this run needs canita 0.2 or later" in old.complaint


@pytest.mark.parametrize("server_restarts", [False, True])
def test_hosts_of_one_name_get_their_own_ranks_back_and_so_keep_their_private_state(
    tmp_path, server_restarts
):
    sim = Simulation(options_for(ERROR_FEEDBACK))
    streams = [sim.start("host", count=count) for count in (1, 2)]
    sim.run(until=5).cut(streams[0])
    if server_restarts:
        sim.save(tmp_path / "checkpoint.npz")
        sim.restart(tmp_path / "checkpoint.npz")
    else:
        sim.cut(streams[1])
    for stream in reversed(streams):
        sim.connect(stream.client)
    assert sim.run().result == undisturbed_shards(sim.options)


def test_a_new_process_gets_the_ranks_that_had_its_name():
    sim = Simulation()
    streams = [sim.start(name, count=1) for name in "abc"]
    sim.run(until=5)
    for stream in streams:
        sim.cut(stream)
    heirs = [sim.start(name, count=1) for name in "cba"]
    assert sim.run().result == undisturbed_shards()
    assert [heir.peer.ranks.tolist() for heir in heirs] == [[2], [1], [0]]


@pytest.fixture
def sim():
    return Simulation()


def seconds_until_evicted(sim, member):
    """It falls silent, and a replacement comes. Returns the seconds and the replacement."""
    member.stalled, began = True, sim.now
    heir = sim.start(member.client.name)
    sim.send(heir, sim.draft(heir))
    heir.stalled = True
    while not member.ended:
        assert sim.wait(1).now < began + 100
    return sim.now - began, heir


def test_patience_doubles_with_each_eviction_until_the_round_ends(sim):
    _, bob, _ = sim.start_all()
    sim.run(until=5)
    for patience in (3, 6, 12):
        seconds, bob = seconds_until_evicted(sim, bob)
        assert seconds == patience + 1
    bob.stalled = False
    assert seconds_until_evicted(sim.run(until=6), bob)[0] == 3 + 1


def test_where_rounds_are_slow_a_member_is_given_three_times_the_slowest_answer(sim):
    ann, bob, _ = sim.start_all()
    sim.run(until=4)
    ann.stalled = True
    sim.wait(10)
    ann.stalled = False
    assert seconds_until_evicted(sim.run(until=5), bob)[0] == 30 + 1


def test_a_member_that_has_answered_is_not_silent_while_another_holds_up_the_round(sim):
    ann, bob, _ = sim.start_all()
    sim.run(until=5)
    ann.stalled = True
    sim.start("bob")
    sim.wait(60)
    assert not bob.ended


def test_an_answer_that_was_on_its_way_does_not_show_that_a_member_is_alive(sim):
    _, bob, _ = sim.start_all()
    last_words = sim.run(until=5).draft(bob)
    bob.stalled = True
    heir = sim.start("bob")
    sim.run().send(bob, last_words)
    assert sim.wait(5).result == undisturbed()
    assert heir.client.finished
