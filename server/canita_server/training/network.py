"""A network's training, which also keeps the mean of the clients' buffers."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.compressors import Codec
from canita_common.network.buffers import Buffers
from canita_common.rounds.downlink import Coded
from canita_common.rounds.messages import Messages
from canita_common.stubs import federation_pb2 as pb
from canita_server.training.aggregate import Aggregate, Answer
from canita_server.training.server_round import ServerRound
from canita_server.training.state import Snapshot, Training


class NetworkTraining(Training):
    def __init__(
        self,
        messages: Messages,
        codec: Codec,
        settings: pb.Settings,
        rows: Floats,
        buffers: Buffers,
    ) -> None:
        weighted = messages.replica.method.weighted_by_rows
        super().__init__(messages, codec, settings, rows if weighted else None)
        self.buffers, self._sizes, self._change = buffers, rows, b""

    @property
    def buffer_offsets(self) -> Floats:
        return self.buffers.offsets

    def snapshot(self) -> Snapshot:
        return replace(super().snapshot(), buffers=self.buffers.offsets)

    def resume(self, saved: Snapshot) -> None:
        super().resume(saved)
        assert saved.buffers is not None
        self.buffers.offsets = saved.buffers

    def restore(self, ranks: Ints) -> pb.Restore:
        state, offsets = super().restore(ranks), self.buffers.offsets
        state.buffers = wire.pack_floats(offsets, "<f8") if offsets.any() else b""
        return state

    def request(self, broadcast: Mapping[str, Coded] | None) -> pb.ServerMessage:
        message = super().request(broadcast)
        message.round.buffers = b"" if broadcast is None else self._change
        return message

    def largest_reply(self, hosted: int) -> int:
        return super().largest_reply(hosted) + hosted * (8 + self.buffers.max_payload)

    def accept(self, ranks: Ints, reply: pb.Reply) -> Answer:
        wire.require(len(reply.buffers) in (0, len(ranks)), "it sent the wrong number of buffers")
        for change in reply.buffers:
            self.buffers.decode(change)
        return super().accept(ranks, reply)._replace(buffers=reply.buffers[:])

    def advance(self, view: ServerRound, aggregate: Aggregate) -> dict[str, Coded]:
        """The mean is weighted by rows, over the clients that ran."""
        broadcast, changes = super().advance(view, aggregate), dict[int, bytes]()
        for answer in aggregate.answers:
            changes.update(zip(answer.ranks.tolist(), answer.buffers, strict=False))
        mean, total = np.zeros(len(self.buffers.offsets)), self._sizes[aggregate.ran].sum()
        for rank in aggregate.ran.tolist() if changes else ():
            mean += self._sizes[rank] / total * self.buffers.decode(changes.get(rank, b""))
        self._change = self.buffers.encode(mean)
        self.buffers.apply(self._change)
        return broadcast
