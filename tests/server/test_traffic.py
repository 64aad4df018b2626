"""The traffic that a run reports, against a relay that counts for itself, and against the clock."""

import sys

import numpy as np
import pytest

from canita.tools.certs import make_certificates
from tests.support.live import live  # noqa: F401
from tests.support.processes import metrics, summary, wait_for
from tests.support.relay import Relay

COMPRESSORS = ("identity", "randk", "natural", "quant")
CLIENTS, ROUNDS, FEATURES = 2, 300, 123
DATA = f"synthetic:400:{FEATURES}"
WAYS = ("up", "down")

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="socket bytes need Linux")


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_counts_agree_with_the_relay_and_overheads_are_small(live, compressor):  # noqa: F811
    rows = []
    server = live.server(compressor=compressor, clients=CLIENTS, rounds=ROUNDS, on_row=rows.append)
    with Relay(server.address.port) as relay:
        for end in [*(live.client(relay.address, source=DATA) for _ in range(CLIENTS)), server]:
            end.finish()
        relay.wait_closed()
    assert relay.connections == CLIENTS
    totals, carried = server.run.outcome({}).summary, relay.carried
    for way in WAYS:
        payload, message = f"payload_bytes_{way}", f"message_bytes_{way}"
        assert totals[f"socket_bytes_{way}"] == pytest.approx(carried[way], rel=0.01)
        assert 0 < totals[payload] < totals[message] < carried[way]
        # The last row also holds the exchange that ends the run.
        overheads = [getattr(row, message) - getattr(row, payload) for row in rows[:-1]]
        assert np.diff(overheads).max() <= 32 * CLIENTS
        # Connecting and joining are charged to the rounds here, so a round alone costs less.
        assert carried[way] - totals[payload] <= 80 * CLIENTS * ROUNDS
    assert totals["payload_bytes_down"] == 4 * FEATURES * CLIENTS * ROUNDS


@pytest.mark.parametrize("method", ["canita", "ef21"])
def test_while_nothing_moves_the_socket_bytes_are_exactly_the_relays(live, method):  # noqa: F811
    server = live.server(method=method, clients=2, keepalive=3600)
    with Relay(server.address.port) as relay:
        live.client(relay.address, keepalive=3600)
        live.client(relay.address, keepalive=3600, busy_in=20).run_to(20)

        def counts():
            return server.run.socket_bytes(), tuple(relay.carried.values())

        wait_for(lambda: len(set(counts())) == 1, counts, seconds=20)
        assert min(relay.carried.values()) > 20 * 2 * 20


def test_the_commands_count_socket_bytes_with_tls(canita):
    make_certificates(canita.folder, ["127.0.0.1"], 1)
    run = ("--clients", CLIENTS, "--rounds", ROUNDS, "--out", "run")
    server = canita.server(*run, "--tls", "server", "--shared-certificate")
    with Relay(int(server.address.rpartition(":")[2])) as relay:
        site = ("--data", DATA, "--shard", "--tls", "client-0")
        for process in [*(canita.client(relay.address, *site) for _ in range(CLIENTS)), server]:
            process.finish()
        relay.wait_closed()
    assert relay.connections == CLIENTS
    totals = summary(canita.folder / "run")
    for way in WAYS:
        assert totals[f"socket_bytes_{way}"] == pytest.approx(relay.carried[way], rel=0.01)


@pytest.mark.parametrize("compressor", ["quant", pytest.param("identity", marks=pytest.mark.slow)])
def test_a_round_on_a_link_takes_the_round_trip_plus_its_bits(canita, compressor):
    """Load can only slow a round down, so the quickest is held to both bounds."""
    rate, round_trip = 200_000, 0.12
    run = ("--data", "synthetic:400:700", "--compressor", compressor, "--rounds", 10)
    link = ("--clients", CLIENTS, "--workers", CLIENTS, "--link", "200kbit,120ms")
    canita("run", *run, *link, "--no-report", "--out", "run")
    rows = metrics(canita.folder / "run")
    up, down = (np.diff(rows[f"message_bytes_{way}"])[:-1] / CLIENTS for way in WAYS)
    # Row t is stamped when round t's replies are in, and they count towards row t + 1.
    expected = round_trip + 8 * (down[:-1] + up[1:]) / rate
    assert 0.97 <= (np.diff(rows["seconds"])[:-2] / expected).min() < 1.3
