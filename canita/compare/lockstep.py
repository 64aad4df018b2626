"""An in-process run with many connections, at about the cost of one.

NumPy's cost is per call, so twenty participants with a client each take several times as long as
one with twenty. Here one participant computes for all, and each connection sends its own share of
the answer. The server receives, and counts, the same messages as from separate participants.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from canita.local import inprocess
from canita_client.data.dataset import Dataset
from canita_client.participant import Extensions, Holding, Participant
from canita_common.stubs import federation_pb2 as pb
from canita_server.folder import open_folder
from canita_server.options import Options, Policy
from canita_server.run import Run


def train(options: Options, data: Dataset, out: Path, invocation: Mapping[str, Any]) -> None:
    """A new run with a connection per client. Raises CanitaError unless it finishes."""
    extensions = Extensions.load(options.loss, options.uplink)
    shared = _Shared(Participant(Holding(data), "", options.clients, extensions))
    ends = [_End(shared, f"worker-{i}", extensions) for i in range(options.clients)]
    with open_folder(out, options, resume=False) as folder:
        compressor = extensions.compressors.get(options.uplink)
        run = Run(options, Policy(fail_fast=True), folder, compressor)
        inprocess.drive(run, ends)
        if error := run.outcome(invocation).error:
            raise error


class _Shared:
    """Hosts every client, and answers a message once however many connections bring it."""

    def __init__(self, participant: Participant) -> None:
        self.participant = participant
        self._answers: dict[str | None, tuple[bytes, pb.ClientMessage | None]] = {}
        self.senders: dict[int, int] = {}
        """For each rank that uploads in this round, its place among those that do."""

    def answer(self, kind: str | None, data: bytes) -> pb.ClientMessage | None:
        if kind not in self._answers or self._answers[kind][0] != data:
            reply = self.participant.receive(data)
            answer = None if reply is None else pb.ClientMessage.FromString(reply)
            self._answers[kind] = (data, answer)
            if answer and answer.HasField("reply") and (worker := self.participant.worker):
                ranks = worker.uplink.senders(answer.reply.number, worker.ranks).tolist()
                self.senders = {rank: place for place, rank in enumerate(ranks)}
        return self._answers[kind][1]


class _End(Participant):
    """One client's connection. It joins by itself, and takes the rest from `_Shared`."""

    def __init__(self, shared: _Shared, name: str, extensions: Extensions) -> None:
        super().__init__(shared.participant.holding, name, 1, extensions)
        self._shared, self._rank = shared, 0

    def receive(self, data: bytes) -> bytes | None:
        message = pb.ServerMessage.FromString(data)
        kind = message.WhichOneof("kind")
        if kind == "setup":
            (self._rank,) = message.setup.ranks
            message.setup.ranks[:] = range(message.setup.clients)
            data = message.SerializeToString()
        whole = self._shared.answer(kind, data)
        if kind == "terms":
            return super().receive(data)
        return None if whole is None else self._share(whole).SerializeToString()

    def _share(self, whole: pb.ClientMessage) -> pb.ClientMessage:
        own = slice(self._rank, self._rank + 1)
        if whole.HasField("ready"):
            ready = whole.ready
            share = pb.Ready(smoothness=ready.smoothness[own], rows=ready.rows[own])
            return pb.ClientMessage(ready=share)
        if not whole.HasField("reply"):
            return whole
        reply, senders = whole.reply, self._shared.senders
        place = senders.get(self._rank)
        return pb.ClientMessage(
            reply=pb.Reply(
                number=reply.number,
                vectors=[] if place is None else reply.vectors[place :: len(senders)],
                losses=reply.losses[own],
                norms=reply.norms[own],
                columns=reply.columns[own],
            )
        )
