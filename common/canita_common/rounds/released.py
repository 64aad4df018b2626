"""The messages of canita 0.1, whose peers know no method.

There, a Plan tells clients what to upload, and fixed fields of Round move two points, y and w. The
eight methods of that release keep this format, so that old and new peers work together and their
bytes stay the same. The server runs the method's own half. Clients run `Planned`, and the tests
hold it to each method's own client half, bit for bit.
"""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from canita_common import limits, wire
from canita_common.arrays import Floats, Ints
from canita_common.methods.auto import reports, take_stride
from canita_common.methods.auto.basis import read_basis
from canita_common.methods.interface import Client, Method, Setup
from canita_common.rounds.downlink import Coded, Downlink
from canita_common.rounds.messages import Messages
from canita_common.rounds.replica import Replica
from canita_common.rounds.uplink import BYTES, COMPRESSED, NUMBER, Uploads
from canita_common.stubs import federation_pb2 as pb

METHODS = ("canita", "canita-auto", "diana", "adiana", "qsgd", "gd", "nesterov", "lbfgs")

_FIELDS = {"x": "y", "wants_hessian": None}
"""The field of Round for each argument of `update` that has another name. The Plan implies None."""


class _Upload(NamedTuple):
    point: pb.Point
    shifted: bool = False
    shift_rate: float = 0.0


class _Plan(NamedTuple):
    """The message Plan. Every round reads it, which is faster from a tuple."""

    uploads: tuple[_Upload, ...] = ()
    loss_at_y: bool = False
    report_norms: bool = False
    describe_columns: bool = False
    describe_products: bool = False

    @classmethod
    def unpack(cls, plan: pb.Plan) -> "_Plan":
        wire.require(len(plan.uploads) <= limits.MAX_UPLOADS, "the plan asks for too many vectors")
        wire.require(plan.uploads or not plan.report_norms, "the plan asks for the norm of nothing")
        uploads = tuple(_Upload(each.point, each.shifted, each.shift_rate) for each in plan.uploads)
        for point, _, rate in uploads:
            wire.require(point in (pb.POINT_Y, pb.POINT_W), "the plan names an unknown point")
            wire.require(math.isfinite(rate), "a shift rate is NaN or infinity")
        return cls(uploads, *(getattr(plan, flag) for flag in cls._fields[1:]))

    def pack(self) -> pb.Plan:
        fields = self._asdict()
        fields["uploads"] = [pb.Upload(**upload._asdict()) for upload in self.uploads]
        return pb.Plan(**fields)


def _plan_of(name: str, method: Any, shared: Any) -> _Plan:
    if name in ("canita", "adiana"):
        return _Plan((_Upload(pb.POINT_Y, True), _Upload(pb.POINT_W, True, method.alpha)))
    if name == "diana":
        return _Plan((_Upload(pb.POINT_Y, True, method.alpha),))
    if name != "canita-auto":
        return _Plan((_Upload(pb.POINT_Y),))
    if not shared.basis:
        return _Plan(describe_columns=True)
    if shared.wants_hessian:
        return _Plan(describe_products=True, loss_at_y=True)
    upload = _Upload(pb.POINT_Y, True, method.alpha)
    return _Plan((upload,), loss_at_y=True, report_norms=method.reports_norms)


def stored_state(name: str, old: Any, arrays: dict[str, Any]) -> tuple[Any, Any]:
    """A method's `state` and `shared` as `serial` documents, from a checkpoint of version 1."""
    points, state = old["points"], old["state"] or {}
    y, w = ({"$array": points[key]} for key in "yw")
    shared: dict[str, Any] = {"y": y, "w": w}
    if name == "canita-auto":
        arrays["no_basis"] = np.zeros(0, np.uint8)
        shared["basis"] = {"$bytes": points["basis"]["encoded"] if points["basis"] else "no_basis"}
        shared["wants_hessian"] = pb.Plan.FromString(
            arrays[old["plan"]].tobytes()
        ).describe_products
    elif name not in ("canita", "nesterov"):
        shared = {"x": y, "w": w} if name == "adiana" else {"x": w}
    if name not in ("canita-auto", "lbfgs"):  # Their state is a dataclass, which needs no tags.
        state = {key: {"$array": v} if isinstance(v, str) else v for key, v in state.items()}
    return state, shared


class Planned(Method):
    """The client half that follows a Plan."""

    sampling = "scaled"
    batched = True

    def setup(self, run: Setup) -> None:
        run.shared.y = run.shared.w = np.zeros(run.dimension)
        run.shared.basis, run.shared.plan = b"", _Plan()
        run.mirrored.h = np.zeros(run.dimension)

    def point(self, shared: Any) -> Floats:
        point: Floats = shared.y if shared.plan.loss_at_y else shared.w
        return point

    def client(self, client: Client) -> None:
        shared, plan, vectors = client.shared, client.shared.plan, []
        for upload in plan.uploads:
            vector = client.gradient(shared.w if upload.point == pb.POINT_W else shared.y)
            if shared.basis:
                vector = read_basis(shared.basis, len(shared.y)).gradients(vector)
            vectors.append(vector - client.mirrored.h if upload.shifted else vector)
        if vectors:
            client.send(*vectors)
        if plan.report_norms:
            client.report(reports.norms(vectors[0]))
        if plan.describe_columns:
            client.report(reports.columns(client))
        if plan.describe_products:
            client.report(reports.hessians(client))

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        for upload, vector in zip(broadcast["earlier"].uploads, sent, strict=False):
            if upload.shift_rate:
                mirrored.h += upload.shift_rate * vector
        if broadcast["request"].basis:
            mirrored.h.fill(0.0)

    def update(self, shared: Any, request: pb.Round, earlier: _Plan) -> None:
        d = len(shared.y)
        if request.HasField("plan"):
            shared.plan = _Plan.unpack(request.plan)
        if request.basis:
            shared.basis = read_basis(request.basis, d).encoded
        if request.HasField("step"):
            momentum = request.momentum if request.HasField("momentum") else 1.0
            wire.require(math.isfinite(momentum), "the momentum is NaN or infinity")
            z, w = shared.y + wire.unpack_floats(request.step, "<f4", d), shared.w
            shared.y = z if momentum == 1 else w + momentum * (z - w)
            shared.w = w if request.keep_w else z
        if request.HasField("stride"):
            take_stride(shared, request.stride, request.carry, request.keep_w)
        if request.y:
            shared.y = wire.unpack_floats(request.y, "<f4", d)
        if request.w:
            shared.w = wire.unpack_floats(request.w, "<f4", d)


class ReleasedMessages(Messages):
    def __init__(self, replica: Replica, downlink: Downlink) -> None:
        super().__init__(replica, downlink)
        self._plan = _Plan()  # At the server: that of the current round.
        self._kinds = ""

    def points(self) -> Mapping[str, Any]:
        shared = vars(self.replica.shared)
        return {name: shared.get(name, shared.get("x")) for name in "yw"}

    def write_round(self, request: pb.Round, broadcast: Mapping[str, Coded] | None) -> None:
        plan = _plan_of(self.replica.name, self.replica.method, self.replica.shared)
        if broadcast is None or plan != self._plan:
            request.plan.CopyFrom(plan.pack())
            self._plan, self._kinds = plan, COMPRESSED * len(plan.uploads)
            self._kinds += NUMBER * plan.report_norms
            self._kinds += BYTES * (plan.describe_columns or plan.describe_products)
        for name, (_, content) in (broadcast or {}).items():
            if (field := _FIELDS.get(name, name)) and (name, content) != ("momentum", 1):
                setattr(request, field, content)

    def read_round(self, request: pb.Round, first: bool) -> dict[str, Any] | None:
        return {"request": request, "earlier": self.replica.shared.plan}

    def write_reply(self, reply: pb.Reply, uploads: Uploads) -> None:
        if len(uploads.kinds) > uploads.vectors:
            plan, entries = self.replica.shared.plan, iter(uploads.entries[uploads.vectors :])
            reply.norms.extend(next(entries) if plan.report_norms else [])
            reply.columns.extend(next(entries) if plan.describe_columns else [])
            reply.products.extend(next(entries) if plan.describe_products else [])

    def read_reply(self, reply: pb.Reply) -> tuple[str, dict[str, Sequence[Any]]]:
        given, other = reply.columns, reply.products
        if self._plan.describe_products:
            given, other = other, given
        wire.require(not other, "it sent the wrong number of reports")
        return self._kinds, {NUMBER: reply.norms, BYTES: given}

    def write_restore(self, rows: Ints, initial: bool) -> pb.Restore:
        y, w = (wire.pack_floats(point, "<f8") for point in self.points().values())
        basis = getattr(self.replica.shared, "basis", b"")
        return pb.Restore(y=y, w=w, shifts=self._pack_mirrored(rows), basis=basis)

    def read_restore(self, restore: pb.Restore) -> None:
        d, plan = self.replica.run.dimension, self.replica.shared.plan
        y, w = (wire.unpack_floats(point, "<f8", d) for point in (restore.y, restore.w))
        basis = restore.basis and read_basis(restore.basis, d).encoded
        self.replica.restore_shared(SimpleNamespace(y=y, w=w, basis=basis, plan=plan))
        self._unpack_mirrored(restore.shifts)
