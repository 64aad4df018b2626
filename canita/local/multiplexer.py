"""Several streams of an in-process run, at about the cost of one.

NumPy's cost is per call, so twenty participants with a client each take several times as long as
one with twenty. Here one participant computes for all, and each stream sends its own share of the
answer. The server receives, and counts, the same bytes as from separate participants.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from canita.local.workers import worker_name
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.rounds.worker import Worker
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb

_EMPTY_REPLY = pb.ClientMessage(reply=pb.Reply())
_LARGEST_FETCH = 32
"""In bytes. Longer messages are not parsed just to learn their kind."""


class _Whole(Participant):
    def _reply(self, worker: Worker) -> pb.ClientMessage:
        """Left empty, since each stream gets its own share from the worker."""
        return _EMPTY_REPLY


class Multiplexer:
    def __init__(
        self,
        local_data: LocalData,
        counts: Sequence[int],
        extensions: Extensions,
        device: str = "cpu",
    ) -> None:
        """`counts` are the clients of each stream."""
        self.counts = counts
        self._whole = _Whole(local_data, "", sum(counts), extensions, device=device)
        self._bounds = list(pairwise([0, *accumulate(counts)]))

    def receive_alone(self, data: bytes) -> bytes | None:
        """Answer a Fetch, which is the one message that does not go to every stream."""
        if len(data) > _LARGEST_FETCH or not pb.ServerMessage.FromString(data).HasField("fetch"):
            return None
        return self._whole.receive(data)

    def receive(self, messages: Sequence[bytes]) -> list[bytes]:
        """Take one message of the same kind for each stream. Return an answer for each, or none."""
        answer = self._whole.respond(self._merge(messages))
        return [] if answer is None else [part.SerializeToString() for part in self._split(answer)]

    def _merge(self, messages: Sequence[bytes]) -> pb.ServerMessage:
        merged = pb.ServerMessage.FromString(messages[0])
        parts = map(pb.ServerMessage.FromString, messages)
        if merged.HasField("setup"):
            merged.setup.ranks[:] = [rank for part in parts for rank in part.setup.ranks]
        elif merged.HasField("restore"):
            shifts = list(zip((part.restore.shifts for part in parts), self.counts, strict=True))
            row = max(len(own) // count for own, count in shifts)
            merged.restore.shifts = b"".join(own or bytes(count * row) for own, count in shifts)
        return merged

    def _split(self, answer: pb.ClientMessage) -> list[pb.ClientMessage]:
        kind, worker = answer.WhichOneof("kind"), self._whole.worker
        if kind == "join":
            return [self._join(answer.join, stream) for stream in range(len(self.counts))]
        if kind == "reply" and worker:
            return [pb.ClientMessage(reply=worker.reply(*bounds)) for bounds in self._bounds]
        if kind == "failure" or len(self.counts) == 1:
            return [answer] * len(self.counts)
        # The lists of the other answers have an entry for each client.
        fields = {field.name: value for field, value in getattr(answer, str(kind)).ListFields()}
        once = {"first_weights": fields.pop("first_weights")} if "first_weights" in fields else {}
        shares = [
            {name: v if name == "number" else v[start:stop] for name, v in fields.items()}
            for start, stop in self._bounds
        ]
        shares[0] |= once
        return [pb.ClientMessage(**{str(kind): share}) for share in shares]

    def _join(self, whole: pb.Join, stream: int) -> pb.ClientMessage:
        message = pb.ClientMessage(join=whole)
        message.join.name = worker_name(stream, self.counts)
        message.join.shards = self.counts[stream]
        message.join.instance ^= stream << 1  # Distinct, and still odd, so never 0.
        return message
