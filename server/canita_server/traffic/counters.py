"""Counts every message of a run, in three ways that docs/reference/runs.md explains to users."""

from dataclasses import dataclass, field
from functools import lru_cache
from operator import add

from canita_common.rounds.uplink import NUMBER
from canita_common.stubs import federation_pb2 as pb
from canita_server.training.aggregate import Answer

ASIDES = {
    "check": "check",
    "evidence": "check",
    "curvature": "curvature",
    "score": "test",
    "result": "result",
}
"""The kinds of message that are no part of training, each with its field of `Traffic`."""


@dataclass
class Totals:
    paper_bits_up: float = 0.0
    payload_bytes_up: int = 0
    payload_bytes_down: int = 0
    message_bytes_up: int = 0
    message_bytes_down: int = 0

    def counts(self) -> tuple[int, int, int, int, int]:
        return (
            round(self.paper_bits_up),
            self.payload_bytes_up,
            self.payload_bytes_down,
            self.message_bytes_up,
            self.message_bytes_down,
        )


@dataclass
class Traffic:
    sent: Totals = field(default_factory=Totals)
    """As it travelled: a message to a stream counts once, however many clients share it."""
    unshared: Totals = field(default_factory=Totals)
    """As it would have travelled with a stream for each client."""
    check: Totals = field(default_factory=Totals)
    """The convergence check, which is kept apart from the cost of training."""
    curvature: Totals = field(default_factory=Totals)
    """Likewise the coefficient table's exchange, scoring test rows, and the sites' results."""
    test: Totals = field(default_factory=Totals)
    result: Totals = field(default_factory=Totals)

    def aside(self, kind: str) -> Totals:
        totals: Totals = getattr(self, ASIDES[kind])
        return totals

    def asides(self) -> dict[str, int]:
        return {
            f"{name}_bytes_{way}": getattr(getattr(self, name), f"message_bytes_{way}")
            for name in dict.fromkeys(ASIDES.values())
            for way in ("up", "down")
        }

    def set_wishes_aside(self, message: pb.ClientMessage) -> int:
        """Take what is not about training out of a Join, count it apart, and return its bytes."""
        whole = message.ByteSize()
        wishes = {"has_test_rows": self.test, "test_hash": self.test, "keeps_result": self.result}
        for name, totals in wishes.items():
            before = message.ByteSize()
            message.join.ClearField(name)
            totals.message_bytes_up += before - message.ByteSize()
        return whole - message.ByteSize()

    def down(self, size: int, payload: int, unshared_size: int, unshared_payload: int) -> None:
        self.sent.message_bytes_down += size
        self.sent.payload_bytes_down += payload
        self.unshared.message_bytes_down += unshared_size
        self.unshared.payload_bytes_down += unshared_payload

    def up(self, size: int, unshared_size: int) -> None:
        self.sent.message_bytes_up += size
        self.unshared.message_bytes_up += unshared_size

    def payload_up(self, payload: int, paper_bits: float) -> None:
        self.sent.paper_bits_up += paper_bits
        self.sent.payload_bytes_up += payload
        self.unshared.payload_bytes_up += payload

    def per_client(self, clients: int) -> dict[str, float]:
        names = [
            f"{layer}_bytes_{way}" for layer in ("payload", "message") for way in ("up", "down")
        ]
        return {name: getattr(self.unshared, name) / clients for name in names}


@lru_cache(maxsize=2**12)
def field_size(length: int) -> int:
    """The bytes of a protobuf field of this length: its tag, its length and its content."""
    return length + (2 if length < 128 else 1 + (length.bit_length() + 6) // 7)


def payload_size(reply: pb.Reply) -> int:
    """The bytes of its vectors, attachments and buffers, which are its only lists of bytes."""
    size = 0
    for described, entries in reply.ListFields():
        if described.type == described.TYPE_BYTES:
            size += sum(map(len, entries))
    return size


def unshared_join(join: pb.Join) -> int:
    """The bytes, had each of the stream's clients sent a message of its own. Likewise below."""
    alone = pb.ClientMessage(join=join)
    alone.join.shards = min(1, join.shards)
    return max(1, join.shards) * alone.ByteSize()


def unshared_ready(ready: pb.Ready) -> int:
    pairs = zip(ready.smoothness, ready.rows, strict=False)
    alone = (pb.Ready(smoothness=[s], rows=[rows], weights=ready.weights[:1]) for s, rows in pairs)
    sizes = [each.ByteSize() for each in alone]
    if sizes and (weights := len(ready.first_weights)):
        sizes[0] += field_size(weights)
    return sum(map(field_size, sizes))


def unshared_reply(reply: pb.Reply, answer: Answer) -> int:
    # Building a message for each client would take as long as the rest of a small round.
    kinds = reply.kinds if reply.HasField("kinds") else None
    idle, active = _framing(reply.number.bit_length(), reply.restarted, kinds, bool(reply.norms))
    sizes = [active if ran else idle for ran in answer.ran]
    for kind, entries in zip(answer.uploads.kinds, answer.uploads.entries, strict=True):
        if kind != NUMBER:
            fields = [field_size(len(each)) if type(each) is bytes else 0 for each in entries]
            sizes = list(map(add, sizes, fields))
    for client, change in enumerate(answer.buffers):
        sizes[client] += field_size(len(change)) if change else 0
    for client, extra in enumerate(reply.extra_gradient_rows):
        sizes[client] += _count_size(extra) if extra else 0
    return sum(map(field_size, sizes))


@lru_cache(maxsize=2**12)
def _count_size(extra: int) -> int:
    return pb.Reply(extra_gradient_rows=[extra]).ByteSize()


@lru_cache(maxsize=64)
def _framing(number_bits: int, restarted: bool, kinds: str | None, norms: bool) -> tuple[int, int]:
    """The bytes of one client's Reply without payloads, if it did not run and if it did."""
    alone = pb.Reply(number=2**number_bits - 1, losses=[0.0], restarted=restarted)
    idle = alone.ByteSize()
    if kinds is not None:
        alone.kinds = kinds
        alone.numbers.extend([0.0] * kinds.count(NUMBER))
    alone.norms.extend([0.0] * norms)
    return idle, alone.ByteSize()
