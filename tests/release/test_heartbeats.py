"""A release that sends no heartbeats and today's version keep a quiet connection alive."""

import time

import pytest

from canita_common.transport.channel import SILENT_INTERVALS
from tests.support.processes import wait_for
from tests.support.relay import Relay

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

KEEPALIVE = 0.5
CLIENT = ["client", "--data=synthetic:120:8", "--shard", f"--keepalive={KEEPALIVE}"]


@pytest.mark.parametrize("older", ["server", "client"])
def test_a_quiet_peer_is_kept_and_a_dead_one_is_noticed(release, today, older):
    centre, site = (release, today) if older == "server" else (today, release)
    options = ["--clients=2", "--rounds=5", "--no-report", f"--keepalive={KEEPALIVE}"]
    server = centre.start("server", "--listen=127.0.0.1:0", *options)
    with Relay(int(server.address.split(":")[1])) as relay:
        client = site.start(*CLIENT, f"--server={relay.address}")
        server.wait_for_log("1 of 2 clients joined")
        time.sleep(2 * SILENT_INTERVALS * KEEPALIVE)
        assert relay.connections == 1
        relay.black_hole(new_too=True)
        wait_for(lambda: " lost " in client.log and " lost " in server.log)
        relay.heal()
        relay.cut()
        for process in (site.start(*CLIENT, f"--server={server.address}"), client, server):
            process.finish()
