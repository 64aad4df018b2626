"""A connection that moves data is kept however slowly it moves, and one that stops is dropped."""

import time

import pytest

from canita_client.transport import connection
from canita_common.stubs import federation_pb2 as pb
from canita_common.transport.channel import DEFAULT_KEEPALIVE, SILENT_INTERVALS, grpc_options
from canita_common.transport.heartbeat import Heartbeat
from canita_server.options import Policy
from canita_server.transport import service
from tests.support.live import Client, expected_bits
from tests.support.processes import PATIENCE, model_bits, wait_for
from tests.support.relay import Relay

KEEPALIVE = 0.25
WIDE = "synthetic:20:50000"
"""Under gd, each of its rounds and replies takes 200 kB."""
RUN = {"clients": 1, "rounds": 1, "method": "gd"}


def train_through(live, rate, server_side, client_side, source=WIDE):
    """One large message goes up, and then one comes down. Return the bytes of the smaller."""
    server = live.server(keepalive=server_side, **RUN)
    with Relay(server.address.port, rate) as relay:
        client = live.client(relay.address, source=source, keepalive=client_side)
        wait_for(lambda: client.task.done() or relay.connections > 1, seconds=2 * PATIENCE)
        assert relay.connections == 1
        client.finish()
    assert server.finish() == expected_bits(source, **RUN)
    return min(relay.carried.values())


def test_a_message_may_take_longer_than_a_dead_peer_is_given(live):
    seconds = train_through(live, 70_000, KEEPALIVE, KEEPALIVE) / 70_000
    assert seconds > 1.5 * SILENT_INTERVALS * KEEPALIVE


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(KEEPALIVE, 3600), (3600, KEEPALIVE)])
def test_the_ends_beat_at_the_shorter_of_their_intervals(live, sides):
    train_through(live, 70_000, *sides)


@pytest.mark.slow
def test_200_kb_pass_each_way_at_5_kb_a_second_with_default_settings(live):
    assert train_through(live, 5_000, DEFAULT_KEEPALIVE, DEFAULT_KEEPALIVE) > 200_000


@pytest.mark.slow
def test_a_message_may_be_larger_than_every_buffer_and_window(live):
    source = "synthetic:20:5000000"
    assert train_through(live, 3_000_000, 0.4, 0.4, source) > 2**24


@pytest.mark.slow
def test_it_holds_if_grpc_takes_keepalive_timeout_ms_as_the_limit_for_pings(live, monkeypatch):
    def as_documented(keepalive):
        options = dict(grpc_options(keepalive))
        limits = options["grpc.http2.ping_timeout_ms"], options["grpc.keepalive_timeout_ms"]
        return list({**options, "grpc.http2.ping_timeout_ms": min(limits)}.items())

    for end in (connection, service):
        monkeypatch.setattr(end, "grpc_options", as_documented)
    train_through(live, 70_000, KEEPALIVE, KEEPALIVE)


@pytest.mark.parametrize("direction", ["up", pytest.param("down", marks=pytest.mark.slow)])
def test_a_sender_whose_socket_is_full_notices_a_frozen_peer(live, caplog, direction):
    """gRPC's ping is then never written, so its time limit never starts."""
    source, short = "synthetic:20:2500000", {direction: KEEPALIVE}
    server = live.server(keepalive=short.get("down", 3600), **RUN)
    with Relay(server.address.port, 5_000_000) as relay:
        relay.stall_after(100_000, direction)
        live.client(relay.address, source=source, keepalive=short.get("up", 3600))
        stalled_at = wait_for(lambda: relay.stalled_at, "the large message to begin")
        notice = {"up": "lost the server", "down": "lost own at"}[direction]

        def noticed():  # A machine under load may also lose an earlier connection.
            return any(r.created > stalled_at and notice in r.getMessage() for r in caplog.records)

        wait_for(noticed, lambda: caplog.text, seconds=60)  # TCP's own limit is 90 s.


def test_a_peer_that_does_not_beat_is_kept_while_it_answers_pings(live, monkeypatch):
    async def never(_self):
        return False

    monkeypatch.setattr(connection, "Heartbeat", type("Mute", (Heartbeat,), {"exchange": never}))
    server = live.server(keepalive=0.2, clients=2, rounds=2)
    with Relay(server.address.port) as relay:
        early = live.client(relay.address, keepalive=0.2)
        wait_for(lambda: server.taken)
        time.sleep(1.5 * SILENT_INTERVALS * 0.2)
        live.client(server.address)
        early.finish()
        assert relay.connections == 1


@pytest.mark.slow
def test_a_replacement_that_is_slow_to_set_up_still_receives_its_state(canita, live, monkeypatch):
    def slowly(self, data):
        if pb.ServerMessage.FromString(data).HasField("setup"):
            time.sleep(1.5 * SILENT_INTERVALS * KEEPALIVE)
        return receive(self, data)

    options = ("--method", "gd", "--rounds", 2, "--keepalive", KEEPALIVE, "--out", "run")
    server = canita.server("--clients", 1, *options)
    with Relay(int(server.address.split(":")[1])) as relay:
        client = live.client(relay.address, source=WIDE, busy_in=1, keepalive=KEEPALIVE)
        wait_for(lambda: client.busy_now == 1)
        receive = Client.receive
        monkeypatch.setattr(Client, "receive", slowly)
        relay.cut()
        relay.rate, client.busy_in = 100_000, None
        wait_for(lambda: client.task.done() or relay.connections > 2)
        assert relay.connections == 2
    server.finish()
    assert model_bits(canita.folder / "run") == expected_bits(WIDE, **{**RUN, "rounds": 2})


@pytest.mark.slow
def test_a_ping_that_crosses_a_large_reply_is_answered_first(canita, live):
    options = ("--method", "gd", "--rounds", 1, "--keepalive", 1)
    server = canita.server("--clients", 1, *options)
    with Relay(int(server.address.split(":")[1])) as relay:
        client = live.client(relay.address, source=WIDE, busy_in=0, keepalive=1)
        wait_for(lambda: client.busy_now == 0)
        with relay.holding("down"):
            time.sleep(3.7)  # The server pings after three silent intervals.
            relay.rate, client.busy_in = 30_000, None
            time.sleep(0.3)
        relay.wait_for(lambda: relay.carried["up"] > 200_000)
        relay.rate = None
        client.finish()
        assert relay.connections == 1


@pytest.mark.slow
def test_a_straggler_that_is_still_receiving_hears_that_the_run_is_over(live):
    def slow_down(row):
        relay.rate = relay.rate or 30_000

    policy = Policy(straggler_timeout=0.5)
    run = {"clients": 2, "rounds": 2, "method": "diana", "compressor": "identity"}
    server = live.server(keepalive=0.5, policy=policy, on_row=slow_down, **run)
    with Relay(server.address.port) as relay:
        straggler = live.client(relay.address, source=WIDE, keepalive=0.5, reconnect_timeout=1)
        live.client(server.address, source=WIDE).finish()
        assert relay.carried["down"] < 200_000
        straggler.finish()
        server.finish()
