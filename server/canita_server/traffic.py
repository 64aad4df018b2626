"""Counts every message of a run, in three ways that docs/traffic.md explains to users."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import cycle

from canita_common.stubs import federation_pb2 as pb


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


def field_size(length: int) -> int:
    """The bytes of a protobuf field of this length: its tag, its length and its content."""
    return length + (2 if length < 128 else 1 + (length.bit_length() + 6) // 7)


def unshared_size(message: pb.ClientMessage, senders: Iterable[int]) -> int:
    """The bytes of a Join, Ready or Reply, had each of its clients sent one of its own.

    `senders` are the positions, among the message's clients, of those that uploaded vectors.
    """
    if message.HasField("join"):
        alone = pb.ClientMessage(join=message.join)
        alone.join.shards = 1
        return message.join.shards * alone.ByteSize()
    if message.HasField("ready"):
        pairs = zip(message.ready.smoothness, message.ready.rows, strict=False)
        readies = (pb.Ready(smoothness=[smoothness], rows=[rows]) for smoothness, rows in pairs)
        return sum(field_size(ready.ByteSize()) for ready in readies)
    # Building a message for each client would take as long as the rest of a small round.
    reply, count = message.reply, len(message.reply.losses)
    fixed = pb.Reply(number=reply.number, losses=reply.losses[:1], norms=reply.norms[:1])
    sizes = [fixed.ByteSize()] * count
    for owners, payloads in (
        (senders, reply.vectors),
        (range(count), reply.columns),
        (range(count), reply.products),
    ):
        for owner, payload in zip(cycle(owners), payloads):
            sizes[owner] += field_size(len(payload))
    return sum(map(field_size, sizes))
