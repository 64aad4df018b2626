"""The server's processor time for a join, among some clients and among ten times as many."""

import socket
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from benchmarks.harness import Figure, Trials, cpu_seconds
from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.transport.channel import Address
from canita_server.options import Options, Policy
from canita_server.run import Run
from canita_server.transport.socket_meter import SocketMeter

_FLAT = 1.5


def measure(clients: int = 100, sockets: int = 25, repeats: int = 3) -> Iterator[Figure]:
    """Sockets take three descriptors each here, of the 1,024 that a process often may have."""
    parts = {"joining and set-up": (_join, clients), "finding its socket": (_watch, sockets)}
    for part, (seconds_each, few) in parts.items():
        if seconds_each is _watch and sys.platform != "linux":
            continue
        trials = Trials({str(n): partial(seconds_each, n) for n in (few, 10 * few)}, repeats)
        note = " to ".join(f"{1e6 * trials.median(str(n)):.0f}" for n in (few, 10 * few))
        label, growth = f"{few:,} to {10 * few:,} clients", trials.ratio(str(10 * few), str(few))
        yield Figure(f"{label}, each one's {part}", growth, at_most=_FLAT, note=f"{note} µs")


def _join(clients: int) -> float:
    """From the first connection until round 0 is sent, without the clients' time or sockets."""
    run, sites, messages = Run(Options(clients=clients), Policy(), None), {}, []
    start = time.process_time()
    for _ in range(clients):
        messages += run.connect("", "this process")[1]
    seconds = time.process_time() - start
    while not run.coordinator.training:
        answers = []
        for peer, data in messages:
            if peer not in sites:
                rows = from_arrays(np.array([[1.0], [len(sites)]]), np.array([0, 1]), "rows")
                sites[peer] = Participant(LocalData(rows), f"site-{len(sites)}")
            answers.append((peer, sites[peer].receive(data)))
        start = time.process_time()
        messages = [message for answer in answers for message in run.receive(*answer)]
        seconds += time.process_time() - start
    return seconds / clients


def _watch(connections: int) -> float:
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        meter, seconds = SocketMeter(listener.getsockname()[1]), 0.0
        stack.callback(meter.sweep, everything=True)
        for _ in range(connections):
            stack.enter_context(socket.create_connection(listener.getsockname()))
            accepted, peer = listener.accept()
            stack.enter_context(accepted)
            seconds += cpu_seconds(partial(meter.watch, Address(*peer)))
    return seconds / connections
