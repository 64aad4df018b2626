"""Messages on their way out. Every byte that the server sends is counted here."""

from collections.abc import Sequence

from canita_common.stubs import federation_pb2 as pb
from canita_server.results import Totals
from canita_server.roster import Peer

Letter = tuple[Peer, bytes | None]
"""A message for a stream, or None to end the stream."""


class Outbox:
    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._letters: list[Letter] = []

    def send(self, peers: Sequence[Peer], message: pb.ServerMessage, payload: int = 0) -> None:
        data = message.SerializeToString()
        self._letters += [(peer, data) for peer in peers]
        self._totals.message_bytes_down += len(peers) * len(data)
        self._totals.payload_bytes_down += len(peers) * payload

    def finish(self, peers: Sequence[Peer], verdict: pb.Verdict, reason: str = "") -> None:
        self.send(peers, pb.ServerMessage(finish=pb.Finish(verdict=verdict, reason=reason)))
        self.hang_up(peers)

    def hang_up(self, peers: Sequence[Peer]) -> None:
        self._letters += [(peer, None) for peer in peers]

    def take(self) -> list[Letter]:
        letters, self._letters = self._letters, []
        return letters
