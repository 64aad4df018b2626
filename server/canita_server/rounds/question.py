"""A question about one model, put to the clients outside the rounds."""

from collections.abc import Callable, Iterator

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.stubs import federation_pb2 as pb
from canita_server.membership.peers import Peer
from canita_server.traffic.outbox import Outbox


class Question:
    def __init__(
        self,
        kind: str,
        x: Floats,
        request: bytes,
        outbox: Outbox,
        validate: Callable[[bytes], object],
        largest_payload: int,
        number: int = 0,
        buffers: Floats | None = None,
    ) -> None:
        """`kind` is a field of ServerMessage. `validate` raises ProtocolError on a bad payload."""
        self.kind, self.largest_payload = kind, largest_payload
        self.payloads: dict[int, bytes] = {}
        """By rank."""
        self._x, self._request, self._number = x, request, number % 2**32
        self._outbox, self._validate = outbox, validate
        self._buffers = b"" if buffers is None else wire.pack_floats(buffers, "<f8")

    def ask(self, peer: Peer, held: str | None = None) -> None:
        """`held` names the model among the points that the peer has, if it is one of them."""
        x = None if held else wire.pack_floats(self._x, "<f8")
        message = pb.ServerMessage()
        check = pb.Check(number=self._number, request=self._request, held=held, x=x)
        check.buffers = b"" if held else self._buffers
        getattr(message, self.kind).CopyFrom(check)
        self._outbox.send_aside(peer, message, self.kind)

    def take(self, peer: Peer, reply: pb.CheckReply) -> bool:
        """Return whether it answers this question, and not an earlier one of the same kind."""
        wire.require(reply.number <= self._number, "it answered a check that it was not sent")
        if reply.number < self._number:
            return False
        wire.require(len(reply.payloads) == len(peer.ranks), "its evidence is incomplete")
        for payload in reply.payloads:
            self._validate(payload)
        self.payloads.update(zip(peer.ranks.tolist(), reply.payloads, strict=True))
        return True

    def in_order(self) -> Iterator[bytes]:
        """Hands the payloads over by rank, so that sums do not depend on who answered first."""
        return (self.payloads.pop(rank) for rank in sorted(self.payloads))
