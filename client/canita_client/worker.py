"""Turns a round's request into the hosted clients' reply. It knows no method and does no I/O."""

import math

import numpy as np

from canita_client.problem import Problem
from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.downlink import Points, read_move
from canita_common.stubs import federation_pb2 as pb
from canita_common.uplink import MAX_UPLOADS, Uplink, learn


class Worker:
    def __init__(self, problem: Problem, ranks: Ints, uplink: Uplink) -> None:
        self.problem, self.ranks, self.uplink = problem, ranks, uplink
        self.points = Points.origin(problem.dimension)
        self.shifts = np.zeros((len(ranks), problem.dimension))
        self._plan = pb.Plan()
        self._next = 0
        self._at_w: tuple[Floats, Floats, Floats] | None = None

    def survey(self) -> pb.Ready:
        return pb.Ready(smoothness=self.problem.smoothness().tolist(), rows=self.problem.sizes)

    def restore(self, state: pb.Restore) -> None:
        d, shape = self.problem.dimension, self.shifts.shape
        self.points = Points(*(wire.unpack_floats(p, "<f8", d) for p in (state.y, state.w)))
        if state.shifts:
            self.shifts = wire.unpack_floats(state.shifts, "<f8", self.shifts.size).reshape(shape)
        else:
            self.shifts = np.zeros(shape)
        self._next = 0

    def answer(self, request: pb.Round) -> pb.Reply | None:
        """None for a round that was answered before. Raises OverflowError if the run diverges."""
        number = request.number
        if number < self._next:
            return None
        wire.require(self._next in (0, number), "a round was skipped")
        if request.HasField("plan"):
            self._plan = _checked(request.plan)
        plan = self._plan
        move = read_move(request, plan, self.uplink.seed, self.problem.dimension)
        self._next = number + 1
        with np.errstate(over="ignore", invalid="ignore"):
            self.points = self.points.after(move)
            losses = self._evaluate_w()[0].tolist()
            if not math.isfinite(sum(losses)):
                raise OverflowError("the loss is no longer finite")
            payloads = [] if request.loss_only else self._upload(number, plan)
        return pb.Reply(number=number, vectors=payloads, losses=losses)

    def _upload(self, number: int, plan: pb.Plan) -> list[bytes]:
        senders = self.uplink.senders(number, self.ranks)
        if not len(senders):
            return []
        rows = slice(None) if len(senders) == len(self.ranks) else senders
        vectors = np.empty((len(plan.uploads), len(senders), self.problem.dimension))
        for upload, vector in zip(plan.uploads, vectors, strict=True):
            if upload.point == pb.POINT_W or self.points.y is self.points.w:
                gradients = self._evaluate_w()[1]
            else:
                gradients = self.problem.evaluate(self.points.y, values=False)[1]
            np.subtract(gradients[rows], self.shifts[rows] if upload.shifted else 0.0, out=vector)
        payloads, messages = self.uplink.encode(number, self.ranks[rows], vectors)
        learn(self.shifts, senders, plan, messages)
        return payloads

    def _evaluate_w(self) -> tuple[Floats, Floats]:
        """The losses and gradients at w, which stays put for many rounds when p is small."""
        w = self.points.w
        if self._at_w is None or self._at_w[0] is not w:
            losses, gradients = self.problem.evaluate(w, values=True)
            assert losses is not None
            self._at_w = (w, losses, gradients)
        return self._at_w[1:]


def _checked(plan: pb.Plan) -> pb.Plan:
    wire.require(len(plan.uploads) <= MAX_UPLOADS, "the plan asks for too many vectors")
    for upload in plan.uploads:
        wire.require(upload.point in (pb.POINT_Y, pb.POINT_W), "the plan names an unknown point")
        wire.require(math.isfinite(upload.shift_rate), "a shift rate is NaN or infinity")
    return plan
