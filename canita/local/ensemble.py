"""Several streams of an in-process run, at about the cost of one.

NumPy's cost is per call, so twenty participants with a client each take several times as long as
one with twenty. Here one participant computes for all, and each stream sends its own share of the
answer. The server receives, and counts, the same bytes as from separate participants.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from canita.local.workers import worker_name
from canita_client.participant import Extensions, Holding, Participant
from canita_common.stubs import federation_pb2 as pb


class Ensemble:
    def __init__(self, holding: Holding, counts: Sequence[int], extensions: Extensions) -> None:
        """`counts` are the clients of each stream."""
        self.counts = counts
        self._whole = Participant(holding, "", sum(counts), extensions)
        self._bounds = [0, *accumulate(counts)]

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
            shifts = zip((part.restore.shifts for part in parts), self.counts, strict=True)
            row = len(merged.restore.y)
            merged.restore.shifts = b"".join(own or bytes(count * row) for own, count in shifts)
        return merged

    def _split(self, answer: pb.ClientMessage) -> list[pb.ClientMessage]:
        kind = answer.WhichOneof("kind")
        if kind == "join":
            return [self._join(answer.join, stream) for stream in range(len(self.counts))]
        if kind == "failure" or len(self.counts) == 1:
            return [answer] * len(self.counts)
        # The lists of a Ready or a Reply have an entry for each client, except for the vectors.
        fields = {field.name: value for field, value in getattr(answer, kind).ListFields()}
        number, vectors = fields.pop("number", 0), fields.pop("vectors", [])
        shares = [
            {name: values[start:stop] for name, values in fields.items()}
            for start, stop in pairwise(self._bounds)
        ]
        if kind == "ready":
            return [pb.ClientMessage(ready=share) for share in shares]
        if kind == "evidence":
            return [pb.ClientMessage(evidence={"number": number, **share}) for share in shares]
        return [
            pb.ClientMessage(reply={"number": number, "vectors": own, **share})
            for share, own in zip(shares, self._deal(number, vectors), strict=True)
        ]

    def _join(self, whole: pb.Join, stream: int) -> pb.ClientMessage:
        message = pb.ClientMessage(join=whole)
        message.join.name, message.join.shards = worker_name(stream), self.counts[stream]
        message.join.instance ^= stream << 1
        return message

    def _deal(self, number: int, vectors: Sequence[bytes]) -> list[list[bytes]]:
        """Each stream's vectors. They are listed by upload, then by the clients that take part."""
        worker = self._whole.worker
        assert worker is not None
        senders = worker.uplink.senders(number, worker.ranks)
        uploads = range(0, len(vectors), len(senders) or 1)
        return [
            [vector for first in uploads for vector in vectors[first + start : first + stop]]
            for start, stop in pairwise(senders.searchsorted(self._bounds).tolist())
        ]
