"""The server's work for a join does not grow with the number of clients that have joined."""

import os
import socket
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_common.transport.channel import Address
from canita_server.transport.socket_meter import SocketMeter
from tests.support.simulation import Simulation, options_for

FEW, MANY = 10, 50


class Lines:
    """Counts the server's lines that run within a `with`, and so the turns of every loop."""

    def __init__(self):
        self.count = 0

    def __enter__(self):
        self._earlier = sys.gettrace()
        sys.settrace(self._trace)
        return self

    def __exit__(self, *_):
        sys.settrace(self._earlier)

    def _trace(self, frame, event, _argument):
        self.count += event == "line"
        return self._trace if "canita_server" in frame.f_code.co_filename else None


def site(number):
    return LocalData(from_arrays(np.array([[1.0, number], [2.0, -1.0]]), np.array([0, 1]), "rows"))


def lines_for_each_client(clients, folder, resumed, **policy):
    """From the first connection until a round is complete. Each has its turn as soon as it can."""
    run = Simulation(options_for(clients=clients), **policy)
    sites = [run.start(f"site-{i}", site(i)).client for i in range(clients)]
    saved = None
    if resumed:
        run.run(until=1).save(saved := folder / f"{clients}.npz")
    run.restart(saved)
    with Lines() as lines:
        for client in sites:
            stream = run.connect(client)
            while run.step(stream):
                pass
        run.run(until=1 + resumed)
    assert run.round == 1 + resumed
    return lines.count / clients


@pytest.mark.parametrize(
    ("resumed", "policy"), [(False, {}), (True, {}), (True, {"straggler_timeout": 5.0})]
)
def test_a_client_costs_no_more_among_many(tmp_path, resumed, policy):
    few, many = (lines_for_each_client(n, tmp_path, resumed, **policy) for n in (FEW, MANY))
    assert many <= few


def lines_for_each_socket(connections, at_once):
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        meter, lines = SocketMeter(listener.getsockname()[1]), Lines()
        stack.callback(meter.sweep, everything=True)
        descriptors_listed = []
        for burst in range(1 + connections // at_once):
            peers = []
            for _ in range(at_once):
                client = stack.enter_context(socket.create_connection(listener.getsockname()))
                accepted, peer = listener.accept()
                client.sendall(b"abc")
                stack.enter_context(accepted).recv(3)
                peers.append(Address(*peer))
            with pytest.MonkeyPatch.context() as patch, lines if burst else Lines():
                patch.setattr(os, "listdir", noting(os.listdir, descriptors_listed))
                for peer in reversed(peers):
                    meter.watch(peer)
        assert meter.read() == (3 * (connections + at_once), 0)
    return (lines.count + len(descriptors_listed)) / connections


def noting(function, seen):
    def noted(*arguments):
        seen.extend(result := function(*arguments))
        return result

    return noted


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the counters")
@pytest.mark.parametrize("at_once", [1, 10])
def test_finding_a_socket_costs_no_more_among_many(at_once):
    # The best of three, since a descriptor that an earlier test leaves to close costs a search.
    few, many = (min(lines_for_each_socket(n, at_once) for _ in range(3)) for n in (FEW, MANY))
    assert many <= 1.2 * few
