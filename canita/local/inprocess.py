"""The transport without sockets: the same two cores and the same bytes as over gRPC."""

import time

from canita.local.ensemble import Ensemble
from canita_server.outbox import Letter
from canita_server.roster import Peer
from canita_server.run import TICK, Run


def drive(run: Run, ensemble: Ensemble) -> None:
    letters: list[Letter] = []
    inboxes: dict[Peer, list[bytes]] = {}
    for _ in ensemble.counts:
        peer, greeting = run.connect("", "this process")
        inboxes[peer] = []
        letters += greeting
    due = time.monotonic() + TICK
    while not run.over:
        arrived, letters = letters, []
        for peer, data in arrived:
            if data and (answer := ensemble.receive_alone(data)):
                letters += run.receive(peer, answer)
            elif data:
                inboxes[peer].append(data)
        if letters or run.over:
            continue
        if not all(inboxes.values()) or time.monotonic() >= due:
            letters = run.tick()
            due = time.monotonic() + TICK
            continue
        answers = ensemble.receive([inbox.pop(0) for inbox in inboxes.values()])
        for peer, answer in zip(inboxes, answers, strict=False):
            letters += run.receive(peer, answer)
