"""How the points y and w move. Both ends run this code on the same bytes, so they cannot drift."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.basis import Basis
from canita_common.grid import Grid
from canita_common.stubs import federation_pb2 as pb

CARRY_UNIT = 1 / 16


class Packed(NamedTuple):
    """A vector on the wire, and what the receiver will make of it."""

    payload: bytes
    value: Floats


@dataclass(frozen=True)
class Trial:
    """A new y, reached from w by a share of the last step and a stride in the basis."""

    carry: float = 0.0
    """A multiple of CARRY_UNIT."""
    stride: Packed | None = None


class Move(NamedTuple):
    """A step with its momentum and coin, a trial, or points given outright. See `Points.after`."""

    step: Packed | None = None
    momentum: float = 1.0
    keep_w: bool = False
    y: Packed | None = None
    w: Packed | None = None
    trial: Trial | None = None
    basis: Basis | None = None

    @property
    def payload_bytes(self) -> int:
        parts = (self.step, self.y, self.w, self.trial and self.trial.stride)
        vectors = sum(len(part.payload) for part in parts if part)
        return vectors + (len(self.basis.encoded) if self.basis else 0)


@dataclass(frozen=True)
class Points:
    """The arrays are never written to, so `is` tells whether a point has moved."""

    y: Floats
    w: Floats
    basis: Basis | None = None

    @classmethod
    def origin(cls, dimension: int) -> "Points":
        zero = np.zeros(dimension)
        return cls(zero, zero)

    def after(self, move: Move) -> "Points":
        y, w, basis = self.y, self.w, move.basis or self.basis
        if move.step:
            z = y + move.step.value
            y = z if move.momentum == 1 else w + move.momentum * (z - w)
            w = w if move.keep_w else z
        if move.trial:
            carried = y - w
            carried *= move.trial.carry
            if stride := move.trial.stride:
                carried += basis.displacement(stride.value) if basis else stride.value
            w = w if move.keep_w else y
            y = np.add(w, carried, out=carried)
        return Points(move.y.value if move.y else y, move.w.value if move.w else w, basis)


def pack_float32(vector: Floats) -> Packed:
    with np.errstate(over="ignore"):
        rounded = vector.astype("<f4")
    if not np.isfinite(rounded).all():
        raise OverflowError("a step is too large for float32")
    return Packed(rounded.tobytes(), rounded.astype(np.float64))


def write_move(move: Move, request: pb.Round) -> None:
    request.keep_w = move.keep_w
    if move.step:
        request.step = move.step.payload
        if move.momentum != 1:
            request.momentum = move.momentum
    if move.y:
        request.y = move.y.payload
    if move.w:
        request.w = move.w.payload
    if move.trial:
        request.carry = round(move.trial.carry / CARRY_UNIT)
        request.stride = move.trial.stride.payload if move.trial.stride else b""
    if move.basis:
        request.basis = move.basis.encoded


def read_move(request: pb.Round, dimension: int) -> Move:
    def read(payload: bytes) -> Packed:
        return Packed(payload, wire.unpack_floats(payload, "<f4", dimension))

    momentum = request.momentum if request.HasField("momentum") else 1.0
    wire.require(math.isfinite(momentum), "the momentum is NaN or infinity")
    step = read(request.step) if request.HasField("step") else None
    y = read(request.y) if request.y else None
    w = read(request.w) if request.w else None
    trial = _read_trial(request, dimension) if request.HasField("stride") else None
    basis = Basis.read(request.basis, dimension) if request.basis else None
    return Move(step, momentum, request.keep_w, y, w, trial, basis)


def _read_trial(request: pb.Round, dimension: int) -> Trial:
    payload = request.stride
    stride = Packed(payload, Grid.unpack(payload, dimension).multiples()) if payload else None
    return Trial(request.carry * CARRY_UNIT, stride)
