"""The transport without sockets: the same two cores and the same bytes as over gRPC."""

import time

from canita.local.multiplexer import Multiplexer
from canita_common.errors import RunError
from canita_server.membership.peers import Peer
from canita_server.run import TICK, Run
from canita_server.traffic.outbox import Outgoing


def drive(run: Run, multiplexer: Multiplexer) -> None:
    messages: list[Outgoing] = []
    inboxes: dict[Peer, list[bytes]] = {}
    for _ in multiplexer.counts:
        peer, greeting = run.connect("", "this process")
        inboxes[peer] = []
        messages += greeting
    due = time.monotonic() + TICK
    while not run.over:
        arrived, messages = messages, []
        for peer, data in arrived:
            if data and (answer := multiplexer.receive_alone(data)):
                messages += run.receive(peer, answer)
            elif data:
                inboxes[peer].append(data)
            elif not run.coordinator.ending:  # Nobody could join in its place.
                reason = "the server refused the clients, for the reason in the log above."
                run.coordinator.fail(RunError(reason))
                messages += run.tick()
        if messages or run.over:
            continue
        if not all(inboxes.values()) or time.monotonic() >= due:
            messages = run.tick()
            due = time.monotonic() + TICK
            continue
        answers = multiplexer.receive([inbox.pop(0) for inbox in inboxes.values()])
        for peer, answer in zip(inboxes, answers, strict=False):
            messages += run.receive(peer, answer)
