"""How the points y and w move. Both ends run this code on the same bytes, so they cannot drift."""

import math
from dataclasses import dataclass

import numpy as np

from canita_common import draws, wire
from canita_common.arrays import Floats
from canita_common.compressors import make_codec
from canita_common.stubs import federation_pb2 as pb

_SERVER = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Packed:
    """A vector on the wire, and what the receiver will make of it."""

    payload: bytes
    value: Floats


@dataclass(frozen=True)
class Move:
    """A step with its momentum and coin, or points given outright. See `Points.after`."""

    step: Packed | None = None
    momentum: float = 1.0
    keep_w: bool = False
    y: Packed | None = None
    w: Packed | None = None

    @property
    def payload_bytes(self) -> int:
        return sum(len(part.payload) for part in (self.step, self.y, self.w) if part)


@dataclass(frozen=True)
class Points:
    """The arrays are never written to, so `is` tells whether a point has moved."""

    y: Floats
    w: Floats

    @classmethod
    def origin(cls, dimension: int) -> "Points":
        zero = np.zeros(dimension)
        return cls(zero, zero)

    def after(self, move: Move) -> "Points":
        y, w = self.y, self.w
        if move.step:
            z = y + move.step.value
            y = z if move.momentum == 1 else w + move.momentum * (z - w)
            w = w if move.keep_w else z
        return Points(move.y.value if move.y else y, move.w.value if move.w else w)


def pack_float32(vector: Floats) -> Packed:
    with np.errstate(over="ignore"):
        rounded = vector.astype("<f4")
    if not np.isfinite(rounded).all():
        raise OverflowError("a step is too large for float32")
    return Packed(rounded.tobytes(), rounded.astype(np.float64))


def pack_compressed(vector: Floats, compressor: str, seed: int, number: int) -> Packed:
    """The step that travels in round `number`, under a plan with that `step_compressor`."""
    keys = draws.keys(seed, number, _SERVER, draws.DOWNLINK)
    payloads, values = make_codec(compressor, vector.size).encode(vector[None], keys)
    return Packed(payloads[0], values[0])


def write_move(move: Move, request: pb.Round) -> None:
    if move.step:
        request.step = move.step.payload
        request.keep_w = move.keep_w
        if move.momentum != 1:
            request.momentum = move.momentum
    if move.y:
        request.y = move.y.payload
    if move.w:
        request.w = move.w.payload


def read_move(request: pb.Round, plan: pb.Plan, seed: int, dimension: int) -> Move:
    def read(payload: bytes, compressor: str = "") -> Packed:
        if not compressor:
            return Packed(payload, wire.unpack_floats(payload, "<f4", dimension))
        keys = draws.keys(seed, request.number, _SERVER, draws.DOWNLINK)
        return Packed(payload, make_codec(compressor, dimension).decode([payload], keys)[0])

    momentum = request.momentum if request.HasField("momentum") else 1.0
    wire.require(math.isfinite(momentum), "the momentum is NaN or infinity")
    step = read(request.step, plan.step_compressor) if request.HasField("step") else None
    y, w = (read(point) if point else None for point in (request.y, request.w))
    return Move(step, momentum, request.keep_w, y, w)
