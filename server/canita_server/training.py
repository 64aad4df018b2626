"""The numbers of a run: the method, the points, and the mirror of every client's shift.

Between calls, everything here describes the start of round `number`. That is what a rejoining
client is given and what a checkpoint keeps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.basis import MAX_MIXED
from canita_common.columns import Columns
from canita_common.downlink import Move, Points, write_move
from canita_common.errors import ProtocolError
from canita_common.stubs import federation_pb2 as pb
from canita_common.uplink import MAX_UPLOADS, Uplink, learn
from canita_server.methods.base import Method, Replies


class Answer(NamedTuple):
    """A stream's reply, of the right form but not yet decoded."""

    ranks: Ints
    senders: Ints
    losses: list[float]
    payloads: list[bytes]
    norms: Sequence[float] = ()
    columns: Sequence[Columns] = ()
    products: Sequence[Floats] = ()


class Gathered(NamedTuple):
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

    def name_of(self, x: Floats) -> str | None:
        """Under which name clients hold this point, if they do."""
        return next((name for name in "yw" if np.array_equal(getattr(self.points, name), x)), None)

    def largest_reply(self, hosted: int) -> int:
        """A bound for any round, since a stale reply may still be on its way."""
        vectors = MAX_UPLOADS * (8 + self.uplink.codec.max_payload)
        products = 8 * self._width**2 if self._width <= MAX_MIXED else 0
        return 64 + hosted * (32 + vectors + Columns.max_payload(self._width) + products)

    @staticmethod
    def payload_bytes(reply: pb.Reply) -> int:
        return sum(map(len, [*reply.vectors, *reply.columns, *reply.products]))

    def accept(self, ranks: Ints, reply: pb.Reply) -> Answer:
        everyone = self.uplink.participation == 1
        senders = ranks if everyone else ranks[self.uplink.senders(self.number, ranks)]
        losses, payloads = reply.losses[:], reply.vectors[:]
        wire.require(len(losses) == len(ranks), "it sent the wrong number of losses")
        wire.require(
            len(payloads) == self.uploads * len(senders), "it sent the wrong number of vectors"
        )
        wire.require(all(map(math.isfinite, losses)), "it sent a loss that is NaN or infinity")
        plan, asked = self.method.plan, 0 if self.loss_only else len(ranks)
        wanted = [plan.report_norms, plan.describe_columns, plan.describe_products]
        given = [len(reply.norms), len(reply.columns), len(reply.products)]
        if not (any(wanted) or any(given)):
            return Answer(ranks, senders, losses, payloads)
        wire.require(
            given == [asked * each for each in wanted],
            "it sent the wrong number of norms, columns or products",
        )
        norms = list(reply.norms)
        wire.require(all(0 <= norm < math.inf for norm in norms), "it sent an impossible norm")
        columns = [Columns.unpack(payload, self._width) for payload in reply.columns]
        products = [wire.unpack_triangle(p, "<f8", self._width) for p in reply.products]
        return Answer(ranks, senders, losses, payloads, norms, columns, products)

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
        order = senders.argsort()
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
        loss, means = float(np.add.reduce(self._losses / n)), np.add.reduce(messages, 1)
        means /= n
        plan, parts = self.method.plan, ("norms", "columns", "products")
        described = plan.report_norms or plan.describe_columns or plan.describe_products
        extras = {part: _by_rank(answers, part) for part in parts if described}
        replies = Replies(self.number, self.points, loss, means, messages, **extras)
        return Gathered(replies, senders, messages)

    def advance(self, gathered: Gathered) -> Move:
        self._plan = self.method.plan
        move = self.method.step(gathered.replies)
        learn(self.shifts, gathered.senders, self._plan, gathered.messages)
        if move.basis:
            self.shifts.fill(0.0)
        self.points = self.points.after(move)
        self.number += 1
        return move


def _by_rank(answers: Sequence[Answer], part: str) -> list[Any]:
    found: dict[int, Any] = {}
    for answer in answers:
        if values := getattr(answer, part):
            found.update(zip(answer.ranks.tolist(), values, strict=True))
    return [found[rank] for rank in sorted(found)]
