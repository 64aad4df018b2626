"""The transport without sockets: the same two cores and the same bytes as over gRPC."""

import time
from collections import deque
from collections.abc import Sequence

from canita_client.participant import Participant
from canita_server.outbox import Letter
from canita_server.run import TICK, Run


def drive(run: Run, participants: Sequence[Participant]) -> None:
    letters: deque[Letter] = deque()
    ends = {}
    for participant in participants:
        peer, greeting = run.connect("", "this process")
        ends[peer] = participant
        letters += greeting
    due = time.monotonic() + TICK
    while not run.over:
        if not letters or time.monotonic() >= due:
            letters += run.tick()
            due = time.monotonic() + TICK
            continue
        peer, data = letters.popleft()
        if data is not None and (answer := ends[peer].receive(data)) is not None:
            letters += run.receive(peer, answer)
