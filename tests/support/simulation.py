"""The two protocol cores, joined by queues and a clock that a test controls."""

from collections import deque
from dataclasses import dataclass, field
from functools import cache

from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb
from canita_server.membership.peers import Peer
from canita_server.options import Options, Policy
from canita_server.rounds import setup
from canita_server.rounds.coordinator import Coordinator
from canita_server.storage import checkpoint
from canita_server.training import aggregate
from tests.support.shards import pooled, small_shards

SITES = {"ann": 0, "bob": 1, "cy": 2}
ERROR_FEEDBACK = "examples.my_method:ErrorFeedback"
_SHARDS = small_shards()
OWN = [LocalData(from_arrays(X, y, "own rows")) for X, y in _SHARDS]
WHOLE = LocalData(from_arrays(*pooled(_SHARDS[:3]), "all rows"))


def options_for(method="canita", **changes):
    return Options(**{"method": method, "clients": 3, "rounds": 12, "l2": 0.01, **changes})


def fetch_in_pairs(monkeypatch):
    """Treat small runs as large ones, whose vectors the server fetches a few at a time."""
    monkeypatch.setattr(setup, "_PACED", 0)
    monkeypatch.setattr(setup, "_LEAST_PACED", 0)
    monkeypatch.setattr(aggregate, "_BLOCK", 0)
    monkeypatch.setattr(aggregate, "_LEAST_CLIENTS", 2)


@dataclass(eq=False)
class Stream:
    """One connection. None in a queue stands for the end of the stream."""

    client: Participant
    peer: Peer
    down: deque = field(default_factory=deque)
    up: deque = field(default_factory=deque)
    stalled: bool = False
    """Nothing moves, as when the client is slow, frozen, or gone without a word."""
    ended: bool = False
    """The server has closed it."""
    heard: list = field(default_factory=list)
    said: list = field(default_factory=list)

    @property
    def complaint(self):
        return str(self.client.error)


class Simulation:
    def __init__(self, options=None, methods=(), **policy):
        self.options, self.policy = options or options_for(), Policy(**policy)
        self.now, self.code = 0.0, Extensions(methods=dict(methods))
        self.server = Coordinator(self.options, self.policy, self.now, self.code)
        self.streams = {}
        self.rows = []
        self.wire = []
        """Each message that the server has sent ("down") or been handed ("up"), in order."""

    @property
    def round(self):
        return self.server.training.number if self.server.training else -1

    @property
    def result(self):
        """Equal for two finished runs only if their models and all their losses are."""
        assert self.server.ending, f"stuck in round {self.round}: {self.server.admission.missing()}"
        assert self.server.ending.status == "finished", self.server.ending.reason
        return self.server.progress.output.tobytes(), [row[:2] for row in self.rows]

    def start(self, name, data=None, count=0, certificate=""):
        """A new client process: a site with its own rows, or with `count` a host of shards."""
        data = data or (WHOLE if count else OWN[SITES[name]])
        return self.connect(Participant(data, name, count, self.code), certificate)

    def start_all(self):
        return [self.start(name) for name in SITES]

    def connect(self, client, certificate=""):
        peer = self.server.connect(certificate, f"port {len(self.streams)}", self.now)
        self.streams[peer] = stream = Stream(client, peer)
        self._collect()
        return stream

    def cut(self, stream):
        """Break a connection so that the server notices. What is on its way is lost."""
        stream.stalled = True
        self.server.disconnect(stream.peer, self.now)
        self._collect()

    def send(self, stream, message):
        """Hand the server a message now, as if the stream's client had sent it."""
        if not isinstance(message, bytes):
            message = message.SerializeToString()
        self.wire.append(("up", message))
        self.server.receive(stream.peer, message, self.now)
        self._collect()

    def step(self, stream):
        """Deliver one of a stream's messages, if there is one."""
        if stream.stalled or not (stream.up or stream.down):
            return False
        if stream.up:
            stream.said.append(stream.up.popleft())
            self.send(stream, stream.said[-1])
        elif (data := stream.down.popleft()) is not None and not stream.client.error:
            stream.heard.append(data)
            if (answer := stream.client.receive(data)) is not None:
                stream.up.append(answer)
        return True

    def run(self, until=None):
        """Deliver messages until round `until` has been sent, or nothing moves. No time passes."""
        moved = True
        while moved:
            moved = False
            for stream in list(self.streams.values()):
                if self.round == until:
                    return self
                moved |= self.step(stream)
        return self

    def wait(self, seconds, until=None):
        """Let time pass, with a tick at least every second, while messages flow."""
        end = self.now + seconds
        while self.now < end and not self.server.ending and self.run(until).round != until:
            self.tick(min(1.0, end - self.now))
        return self.run(until)

    def tick(self, seconds):
        self.now += seconds
        self.server.tick(self.now)
        self._collect()

    def draft(self, stream):
        """Take a stream's next message off the wire, to be tampered with."""
        while not stream.up:
            assert self.step(stream), "it has nothing to say"
        return pb.ClientMessage.FromString(stream.up.popleft())

    def save(self, path):
        checkpoint.save(self.server.checkpoint(), path)

    def restart(self, path=None):
        """Kill the server, and resume from the checkpoint at `path` or from nothing."""
        saved = checkpoint.load(path) if path else None
        for stream in self.streams.values():
            stream.stalled = stream.ended = True
        self.server = Coordinator(self.options, self.policy, self.now, self.code, saved)
        self.rows = self.rows[: max(0, self.round)]
        if self.server.outcome:  # The last round is not run again, and `Run` writes this row.
            self.rows.append(self.server.progress.last)

    def _collect(self):
        if self.server.ending:
            self.server.dismiss_all()
        self.rows += self.server.rows
        self.server.rows = []
        for peer, data in self.server.outbox.take():
            self.wire += [("down", data)] if data else []
            self.streams[peer].down.append(data)
            self.streams[peer].ended |= data is None


@cache
def undisturbed(options=None):
    """The result without faults. Shards in the contiguous partition differ from own rows."""
    simulation = Simulation(options)
    simulation.start_all()
    return simulation.run().result


@cache
def undisturbed_shards(options=None):
    simulation = Simulation(options)
    simulation.start("all", count=3)
    return simulation.run().result
