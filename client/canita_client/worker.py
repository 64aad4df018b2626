"""Turns a round's request into the hosted clients' reply. It knows no method and does no I/O."""

import math

import numpy as np

from canita_client.problem import Problem
from canita_common import wire
from canita_common.arrays import Floats, Ints, norm
from canita_common.basis import MAX_MIXED, Basis
from canita_common.downlink import Points, read_move
from canita_common.errors import ProtocolError
from canita_common.grid import nearest_unit
from canita_common.stubs import federation_pb2 as pb
from canita_common.uplink import MAX_UPLOADS, Uplink, learn


class Worker:
    def __init__(self, problem: Problem, ranks: Ints, uplink: Uplink) -> None:
        self.problem, self.ranks, self.uplink = problem, ranks, uplink
        self.points = Points.origin(problem.dimension)
        self.shifts = np.zeros((len(ranks), problem.dimension))
        self._plan = pb.Plan()
        self._next = 0
        self._evaluated: tuple[Floats, Floats, Floats] | None = None

    def survey(self) -> pb.Ready:
        return pb.Ready(smoothness=self.problem.smoothness().tolist(), rows=self.problem.sizes)

    def restore(self, state: pb.Restore) -> None:
        d, shape = self.problem.dimension, self.shifts.shape
        y, w = (wire.unpack_floats(point, "<f8", d) for point in (state.y, state.w))
        self.points = Points(y, w, Basis.read(state.basis, d) if state.basis else None)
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
        move = read_move(request, self.problem.dimension)
        self._next = number + 1
        if move.basis:
            self.shifts.fill(0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            self.points = self.points.after(move)
            losses = self._evaluate(self.points.y if plan.loss_at_y else self.points.w).tolist()
            if not math.isfinite(sum(losses)):
                raise OverflowError("the loss is no longer finite")
            reply = pb.Reply(number=number, losses=losses)
            if not request.loss_only:
                self._describe(plan, reply)
                self._upload(plan, reply)
        return reply

    def check(self, request: pb.Check) -> pb.CheckReply:
        from canita_client.convergence import evidence

        if request.held:
            wire.require(request.held in ("y", "w"), "the check names an unknown point")
            x = getattr(self.points, request.held)
        else:
            x = wire.unpack_floats(request.x, "<f8", self.problem.dimension)
        return pb.CheckReply(
            number=request.number, payloads=evidence(self.problem, x, request.request)
        )

    def _describe(self, plan: pb.Plan, reply: pb.Reply) -> None:
        if plan.describe_columns:
            described = zip(self.problem.columns(), self.ranks.tolist(), strict=True)
            reply.columns.extend(columns.pack(rank) for columns, rank in described)
        if plan.describe_products:
            basis = self.points.basis
            if basis is None or not len(basis.scales) == self.problem.matrix.shape[1] <= MAX_MIXED:
                raise ProtocolError("the plan asks for products without a small enough basis")
            products = self.problem.products(self.points.y, basis.unmixed())
            reply.products.extend(wire.pack_triangle(each, "<f8") for each in products)

    def _upload(self, plan: pb.Plan, reply: pb.Reply) -> None:
        senders = self.uplink.senders(reply.number, self.ranks)
        if not (plan.uploads and (len(senders) or plan.report_norms)):
            return
        vectors = np.empty((len(plan.uploads), *self.shifts.shape))
        for upload, vector in zip(plan.uploads, vectors, strict=True):
            x = self.points.w if upload.point == pb.POINT_W else self.points.y
            np.subtract(self._gradients(x), self.shifts if upload.shifted else 0.0, out=vector)
        if plan.report_norms:
            reply.norms.extend(_float32_norm(vector) for vector in vectors[0])
        rows = slice(None) if len(senders) == len(self.ranks) else senders
        payloads, messages = self.uplink.encode(reply.number, self.ranks[rows], vectors[:, rows])
        learn(self.shifts, senders, plan, messages)
        reply.vectors.extend(payloads)

    def _evaluate(self, x: Floats) -> Floats:
        """The losses at x. They are kept with the gradients, since x may stay for many rounds."""
        if self._evaluated is None or self._evaluated[0] is not x:
            losses, gradients = self.problem.evaluate(x, values=True)
            assert losses is not None
            self._evaluated = (x, losses, gradients)
        return self._evaluated[1]

    def _gradients(self, x: Floats) -> Floats:
        kept, basis = self._evaluated, self.points.basis
        gradients = kept[2] if kept and kept[0] is x else self.problem.evaluate(x, values=False)[1]
        return basis.gradients(gradients) if basis else gradients


def _float32_norm(vector: Floats) -> float:
    length = norm(vector)
    if not math.isfinite(length):
        raise OverflowError("a gradient is no longer finite")
    return length and nearest_unit(length)


def _checked(plan: pb.Plan) -> pb.Plan:
    wire.require(len(plan.uploads) <= MAX_UPLOADS, "the plan asks for too many vectors")
    wire.require(plan.uploads or not plan.report_norms, "the plan asks for the norm of nothing")
    for upload in plan.uploads:
        wire.require(upload.point in (pb.POINT_Y, pb.POINT_W), "the plan names an unknown point")
        wire.require(math.isfinite(upload.shift_rate), "a shift rate is NaN or infinity")
    return plan
