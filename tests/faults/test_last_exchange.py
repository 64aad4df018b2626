"""A client that loses its connection after the server has said that the model is complete."""

import logging

import pytest

from canita_client.transport import connection
from canita_common.errors import RunError
from tests.support.live import Client, expected_bits
from tests.support.processes import free_port
from tests.support.relay import Relay

RUN = {"clients": 2, "rounds": 5}
NOTICE = "cannot reach the server, but it had said that the model is complete"


@pytest.fixture
def when_trained(monkeypatch):
    """when_trained(action) acts once, between the server's check and the client's answer."""
    receive, actions = Client.receive, []

    def watching(self, data):
        answer = receive(self, data)
        if self.trained and actions:
            actions.pop()()
        return answer

    monkeypatch.setattr(Client, "receive", watching)
    return actions.append


def cut_for_good(relay):
    relay.target_port = free_port()
    relay.cut()


def test_it_soon_stops_trying_and_succeeds(live, when_trained, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(connection, "_RETRY_WHEN_TRAINED", 0.5)
    with Relay(live.server(**RUN).address.port) as relay:
        when_trained(lambda: cut_for_good(relay))
        client = live.client(relay.address, count=2)
        client.finish()
    assert not client.finished
    assert NOTICE in caplog.text


def test_it_completes_the_check_if_it_can_reconnect(live, when_trained):
    server = live.server(**RUN)
    with Relay(server.address.port) as relay:
        when_trained(relay.cut)
        client = live.client(relay.address, count=2)
        client.finish()
        assert relay.connections == 2
    assert client.finished
    assert server.finish() == expected_bits(**RUN)


def test_a_loss_before_that_is_still_a_failure(live):
    server = live.server(on_row=lambda row: row.round == 3 and cut_for_good(relay), **RUN)
    with Relay(server.address.port) as relay, pytest.raises(RunError, match="gave up"):
        live.client(relay.address, count=2, reconnect_timeout=0.5).finish()
