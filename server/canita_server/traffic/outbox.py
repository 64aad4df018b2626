"""Messages on their way out. Every byte that the server sends is counted here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from canita_common.arrays import Ints
from canita_common.stubs import federation_pb2 as pb
from canita_server.traffic.counters import Traffic

if TYPE_CHECKING:
    from canita_server.membership.peers import Peer

Outgoing = tuple["Peer", bytes | None]
"""A message for a stream, or None to end the stream."""


class Outbox:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._messages: list[Outgoing] = []

    def send(
        self, peers: Sequence[Peer], message: pb.ServerMessage | bytes, payload: int = 0
    ) -> None:
        """The same message for every client. `payload` is the bytes of its vectors."""
        size, clients = self._post(peers, message), sum(peer.clients for peer in peers)
        self._traffic.down(
            len(peers) * size, len(peers) * payload, clients * size, clients * payload
        )

    def send_by_rank(
        self, peer: Peer, compose: Callable[[Ints], tuple[pb.ServerMessage, int]]
    ) -> None:
        """A message that depends on the ranks. `compose` returns it with its payload's bytes."""
        message, payload = compose(peer.ranks)
        size = self._post([peer], message)
        alone = map(compose, peer.ranks[:, None]) if peer.clients > 1 else [(message, payload)]
        sizes, payloads = zip(*((each.ByteSize(), own) for each, own in alone), strict=True)
        self._traffic.down(size, payload, sum(sizes), sum(payloads))

    def send_to_one(self, peer: Peer, message: pb.ServerMessage) -> None:
        """A message about one of the stream's clients."""
        size = self._post([peer], message)
        self._traffic.down(size, 0, size, 0)

    def send_aside(self, peer: Peer, message: pb.ServerMessage, kind: str) -> None:
        """A message that serves one of the `ASIDES`, and is not counted as training."""
        self._traffic.aside(kind).message_bytes_down += self._post([peer], message)

    def finish(self, peers: Sequence[Peer], verdict: pb.Verdict, reason: str = "") -> None:
        self.send(peers, pb.ServerMessage(finish=pb.Finish(verdict=verdict, reason=reason)))
        self.hang_up(peers)

    def hang_up(self, peers: Sequence[Peer]) -> None:
        self._messages += [(peer, None) for peer in peers]

    def take(self) -> list[Outgoing]:
        messages, self._messages = self._messages, []
        return messages

    def _post(self, peers: Sequence[Peer], message: pb.ServerMessage | bytes) -> int:
        data = message if isinstance(message, bytes) else message.SerializeToString()
        self._messages += [(peer, data) for peer in peers]
        return len(data)
