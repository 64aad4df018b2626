"""The numbers of a run: the method, the points, and the mirror of every client's shift.

Between calls, everything here describes the start of round `number`. That is what a rejoining
client is given and what a checkpoint keeps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.columns import Columns
from canita_common.downlink import Move, Points, write_move
from canita_common.errors import ProtocolError
from canita_common.stubs import federation_pb2 as pb
from canita_common.uplink import MAX_UPLOADS, Uplink, learn
from canita_server.methods.base import Method, Replies


@dataclass(frozen=True)
class Answer:
    """A stream's reply, of the right form but not yet decoded."""

    ranks: Ints
    senders: Ints
    losses: list[float]
    payloads: list[bytes]
    norms: list[float]
    columns: list[Columns]


@dataclass(frozen=True)
class Gathered:
    """A round's answers, decoded and in the order of the ranks."""

    replies: Replies
    senders: Ints
    messages: Floats


@dataclass(frozen=True)
class Snapshot:
    """What a checkpoint keeps of a `Training`."""

    number: int
    points: Points
    shifts: Floats | None
    """None while all are zero."""
    losses: Floats
    plan: bytes
    state: Any


class Training:
    def __init__(self, method: Method, uplink: Uplink) -> None:
        self.method, self.uplink = method, uplink
        n, d = method.constants.clients, method.constants.dimension
        self.number = 0
        self.points = Points.origin(d)
        self.shifts = np.zeros((n, d))
        self.loss_only = False
        self._losses = np.zeros(n)  # A straggler's last loss stands in for the one it owes.
        self._plan = method.plan
        self._width = d // method.constants.outputs

    @property
    def uploads(self) -> int:
        return 0 if self.loss_only else len(self.method.plan.uploads)

    def snapshot(self) -> Snapshot:
        shifts = self.shifts if self.shifts.any() else None
        plan = self.method.plan.SerializeToString()
        return Snapshot(self.number, self.points, shifts, self._losses, plan, self.method.state)

    def resume(self, saved: Snapshot) -> None:
        self.number, self.points, self._losses = saved.number, saved.points, saved.losses
        self.shifts = self.shifts if saved.shifts is None else saved.shifts
        self.method.plan, self.method.state = pb.Plan.FromString(saved.plan), saved.state

    def request(self, move: Move | None = None) -> pb.Round:
        """With `move` for streams that answered the round before, without for a fresh one."""
        request = pb.Round(number=self.number, loss_only=self.loss_only)
        if move is None or self.method.plan != self._plan:
            request.plan.CopyFrom(self.method.plan)
        if move is not None:
            write_move(move, request)
        return request

    def restore(self, ranks: Ints) -> pb.Restore:
        shifts = self.shifts[ranks]
        return pb.Restore(
            y=wire.pack_floats(self.points.y, "<f8"),
            w=wire.pack_floats(self.points.w, "<f8"),
            shifts=wire.pack_floats(shifts, "<f8") if shifts.any() else b"",
            basis=self.points.basis.encoded if self.points.basis else b"",
        )

    def largest_reply(self, hosted: int) -> int:
        """A bound for any round, since a stale reply may still be on its way."""
        vectors = MAX_UPLOADS * (8 + self.uplink.codec.max_payload)
        return 64 + hosted * (32 + vectors + Columns.max_payload(self._width))

    @staticmethod
    def payload_bytes(reply: pb.Reply) -> int:
        return sum(map(len, reply.vectors)) + sum(map(len, reply.columns))

    def accept(self, ranks: Ints, reply: pb.Reply) -> Answer:
        senders = ranks[self.uplink.senders(self.number, ranks)]
        wire.require(len(reply.losses) == len(ranks), "it sent the wrong number of losses")
        wire.require(
            len(reply.vectors) == self.uploads * len(senders), "it sent the wrong number of vectors"
        )
        losses = list(reply.losses)
        wire.require(all(map(math.isfinite, losses)), "it sent a loss that is NaN or infinity")
        plan, asked, norms = self.method.plan, len(ranks) * (not self.loss_only), list(reply.norms)
        wire.require(len(norms) == asked * plan.report_norms, "it sent the wrong number of norms")
        wire.require(all(0 <= norm < math.inf for norm in norms), "it sent an impossible norm")
        wire.require(
            len(reply.columns) == asked * plan.describe_columns,
            "it described the wrong number of clients' columns",
        )
        columns = [Columns.unpack(payload, self._width) for payload in reply.columns]
        return Answer(ranks, senders, losses, list(reply.vectors), norms, columns)

    def fault(self, answer: Answer) -> ProtocolError | None:
        """Why an answer does not decode. For finding the culprit after `gather` has failed."""
        try:
            self.uplink.decode(self.number, answer.senders, self.uploads, answer.payloads)
        except ProtocolError as error:
            return error
        return None

    def gather(self, answers: Sequence[Answer]) -> Gathered:
        """Decode all answers in one batch. Raises ProtocolError before anything has changed.

        Sums run in the order of the ranks, whatever the order of arrival or the grouping.
        """
        n, uploads = len(self._losses), self.uploads
        senders = np.concatenate([answer.senders for answer in answers])
        order = np.argsort(senders)
        senders, positions = senders[order], order.tolist()
        payloads: list[bytes] = []
        for upload in range(uploads):
            arrived: list[bytes] = []
            for answer in answers:
                count = len(answer.senders)
                arrived += answer.payloads[upload * count : (upload + 1) * count]
            payloads += [arrived[position] for position in positions]
        messages = self.uplink.decode(self.number, senders, uploads, payloads)
        for answer in answers:
            self._losses[answer.ranks] = answer.losses
        loss = float((self._losses / n).sum())
        means = messages.sum(axis=1) / n
        mean_square = math.fsum(norm * norm for answer in answers for norm in answer.norms) / n
        described = {
            rank: columns
            for answer in answers
            if answer.columns
            for rank, columns in zip(answer.ranks.tolist(), answer.columns, strict=True)
        }
        columns = [described[rank] for rank in sorted(described)]
        replies = Replies(self.number, self.points, loss, means, mean_square, columns)
        return Gathered(replies, senders, messages)

    def advance(self, gathered: Gathered) -> Move:
        self._plan = self.method.plan
        move = self.method.step(gathered.replies)
        learn(self.shifts, gathered.senders, self._plan, gathered.messages)
        self.points = self.points.after(move)
        self.number += 1
        return move
