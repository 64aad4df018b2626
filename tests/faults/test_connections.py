"""Real connections that break, go silent, or never come about."""

import logging
import os
import socket
import time

import pytest

from canita_common.errors import RunError
from canita_server.membership import admission
from canita_server.options import Policy
from tests.support.live import expected_bits
from tests.support.processes import free_port, model_bits, wait_for
from tests.support.relay import Relay

RUN = {"clients": 3, "rounds": 20}


@pytest.mark.parametrize("direction", ["up", "down"])
def test_connections_cut_in_mid_message(live, direction):
    # An HTTP/2 header, a gRPC prefix, a protobuf and so on into the next exchange.
    offsets = [1, 8, 12, 20, 33, 47, 60, 75, 90]

    def arm(_row):
        if offsets and relay.cuts + len(offsets) == 9:
            relay.cut_after(offsets.pop(), direction)

    run = {"clients": 3, "rounds": 40}
    server = live.server(on_row=arm, **run)
    with Relay(server.address.port) as relay:
        clients = [live.client(relay.address, count=2), live.client(relay.address)]
        assert server.finish() == expected_bits(**run)
        assert relay.cuts == 9
        for client in clients:
            client.finish()


def test_a_client_notices_a_dead_line_and_does_not_wait_for_the_server_to(live, caplog):
    server = live.server(keepalive=3600, on_row=lambda row: row.round == 5 and drop(), **RUN)
    with Relay(server.address.port) as relay:
        drop = relay.black_hole
        live.client(relay.address, count=3, keepalive=0.2).finish()
        assert server.finish() == expected_bits(**RUN)
    assert "it stopped answering pings; reconnecting" in caplog.text


def test_the_server_notices_a_dead_line_and_frees_the_place(live):
    server = live.server(keepalive=0.2, on_row=lambda row: row.round == 5 and drop(), **RUN)
    with Relay(server.address.port) as relay:
        drop = relay.black_hole
        live.client(relay.address, count=3, keepalive=3600)
        wait_for(lambda: server.round == 6 and not server.taken)
        live.client(server.address, count=3).finish()
        assert server.finish() == expected_bits(**RUN)


def test_a_replacement_does_not_wait_for_the_keepalive(live, caplog, monkeypatch):
    monkeypatch.setattr(admission, "_LEAST_PATIENCE", 0.1)  # test_places has the real one.
    server = live.server(keepalive=3600, on_row=lambda row: row.round == 5 and drop(), **RUN)
    with Relay(server.address.port) as relay:
        drop = relay.black_hole
        live.client(relay.address, "ghost", count=3, keepalive=3600)
        wait_for(lambda: server.round == 6)
        live.client(server.address, "heir", count=3).finish()
    assert server.finish() == expected_bits(**RUN)
    assert "heir takes its place" in caplog.text


def test_a_client_that_computes_for_many_keepalives_is_not_taken_for_dead(canita, live):
    server = canita.server("--clients", 3, "--rounds", 20, "--keepalive", 0.4, "--out", "run")
    client = live.client(server.address, "slow", count=3, busy_in=5, keepalive=0.4)
    server.wait_for_log("waiting in round 5, for .* no answer from slow")
    client.finish()
    assert "lost" not in server.finish()
    assert model_bits(canita.folder / "run") == expected_bits(**RUN)


def test_a_busy_client_hears_why_the_server_gave_up(canita, live):
    server = canita.server("--clients", 3, "--rounds", 20, "--round-timeout", 4, "--out", "run")
    client = live.client(server.address, "slow", count=3, busy_in=5, reconnect_timeout=1)
    assert "Go on from round 5 with --out run --resume" in server.finish(1)
    with pytest.raises(RunError, match="after --round-timeout 4 s: no answer from slow"):
        client.finish()


def test_clients_hear_that_too_few_came(live):
    policy = Policy()
    server = live.server(policy=policy, **RUN)
    client = live.client(server.address)
    wait_for(lambda: server.taken)
    object.__setattr__(policy, "join_timeout", 0.1)  # Only now, so that it cannot come too late.
    with pytest.raises(RunError, match=r"after --join-timeout 0\.1 s: 1 of 3 clients joined"):
        client.finish()


def test_a_client_may_start_before_its_server(live, caplog):
    caplog.set_level(logging.INFO)
    address = f"127.0.0.1:{free_port()}"
    client = live.client(address, count=3)
    wait_for(lambda: f"waiting for the server at {address}: nothing is listening" in caplog.text)
    server = live.server(listen=address, **RUN)
    client.finish()
    assert server.finish() == expected_bits(**RUN)
    assert f"connected to the server at {address}" in caplog.text


@pytest.mark.parametrize(("listens", "symptom"), [(0, "nothing is listening"), (1, "not answer")])
def test_a_client_gives_up_after_its_time_limit(live, listens, symptom):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        began = time.monotonic()
        client = live.client(f"127.0.0.1:{mute.getsockname()[1]}", reconnect_timeout=0.5)
        with pytest.raises(RunError, match=f"after --reconnect-timeout 0.5 s: .*{symptom}"):
            client.finish()
        assert time.monotonic() - began >= 0.5


def test_lost_connections_leave_no_descriptors_behind(live):
    counts = []

    def cut(row):
        counts.append(len(os.listdir("/dev/fd")))  # noqa: PTH208
        if row.round % 3 == 0 and row.round < 75:
            relay.cut()

    server = live.server(on_row=cut, clients=1, rounds=80)
    with Relay(server.address.port) as relay:
        live.client(relay.address).finish()
        assert relay.connections > 20
    assert min(counts[-15:]) - max(counts[:9]) < 10
