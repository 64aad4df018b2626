"""What a client tells the server about the final model. convergence.proto defines each field."""

import math
from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.compressors import MAX_LEVELS
from canita_common.compressors.levels import Levels, fold
from canita_common.grid import Grid
from canita_common.stubs import convergence_pb2 as pb

MAX_MATRIX = 256
"""The most parameters for which a Hessian is sent, and columns whose conditioning is measured."""
OVERFLOWED = pb.Evidence(overflowed=True).SerializeToString()
_HALF_OCTAVES = 2_000


def shorten(centres: Floats) -> Floats:
    """To 48 bits, which survive being multiplied by a mass and divided again."""
    fractions, exponents = np.frexp(centres)
    short: Floats = np.ldexp(np.rint(fractions * 2.0**48), exponents - 48)
    return short


@dataclass(frozen=True)
class Evidence:
    """`supports`, `spreads` and `gradient` have a row per column, and a column per output."""

    masses: Floats
    slopes: Floats
    centres: Floats
    supports: Floats
    spreads: Floats
    gradient: Floats
    step: float
    conditioning: float
    singular: bool
    local_dependence: bool
    separated: bool
    matrix: tuple[Floats, Floats] | None
    """The Hessian's factor and the exact gradient."""

    def pack(self) -> bytes:
        supports = _pack_magnitudes(self.supports.ravel())
        present = self.supports > 0
        spreads = _pack_magnitudes(self.spreads[present])
        count = int(present.sum())
        roots = np.sqrt(_unpack_magnitudes(supports, present.size)[present.ravel()])
        scaled = self.gradient[present] / (roots * _unpack_magnitudes(spreads, count))
        centred = np.flatnonzero(self.centres)
        sums, exact = self.centres[centred] * self.masses.sum(), self.matrix or ()
        parts = (self.masses, self.slopes, self.spreads, scaled, sums, *exact)
        if not all(np.isfinite(part).all() for part in parts):
            return OVERFLOWED
        step = max(self.step, np.abs(scaled).max(initial=0) / MAX_LEVELS)
        return pb.Evidence(
            masses=wire.pack_floats(self.masses, "<f8"),
            slopes=wire.pack_floats(self.slopes, "<f8"),
            centred=centred.tolist(),
            centre_sums=sums.tolist(),
            supports=supports,
            spreads=spreads,
            gradient=_pack_counts(np.rint(scaled / step)),
            step=step,
            conditioning=self.conditioning,
            singular=self.singular,
            local_dependence=self.local_dependence,
            separated=self.separated,
            factor=wire.pack_triangle(exact[0], "<f8") if exact else b"",
            exact_gradient=wire.pack_floats(exact[1], "<f8") if exact else b"",
        ).SerializeToString()

    @classmethod
    def unpack(cls, payload: bytes, width: int, outputs: int, matrix: bool) -> "Evidence":
        message, size = wire.parse(pb.Evidence, payload), width * outputs
        masses = wire.unpack_floats(message.masses, "<f8", outputs)
        wire.require(
            masses.min() > 0 and 0 < message.step < math.inf and 0 <= message.conditioning <= 1,
            "its evidence of convergence is impossible",
        )
        centred, sums = wire.unpack_sparse(message.centred, message.centre_sums, width)
        supports = _unpack_magnitudes(message.supports, size).reshape(width, outputs)
        present = supports > 0
        spreads, gradient = np.zeros((2, width, outputs))
        spreads[present] = _unpack_magnitudes(message.spreads, int(present.sum()))
        gradient[present] = _unpack_counts(message.gradient, int(present.sum()), MAX_LEVELS)
        gradient *= message.step * spreads * np.sqrt(supports)
        centres, exact = np.zeros(width), None
        centres[centred] = shorten(sums / masses.sum())
        if matrix:
            factor = wire.unpack_triangle(message.factor, "<f8", size)
            exact = factor, wire.unpack_floats(message.exact_gradient, "<f8", size)
        return cls(
            masses,
            wire.unpack_floats(message.slopes, "<f8", outputs),
            centres,
            supports,
            spreads,
            gradient,
            message.step,
            message.conditioning,
            message.singular,
            message.local_dependence,
            message.separated,
            exact,
        )


def matrix_bytes(dimension: int) -> int:
    return 4 * dimension * (dimension + 3)


def _pack_counts(counts: Floats | Ints) -> bytes:
    return Grid(1.0, counts.astype(np.int32)).pack() if len(counts) else b""


def _unpack_counts(payload: bytes, size: int, top: int) -> Levels:
    return Grid.unpack(payload, size, top).counts if size else np.zeros(0, np.int32)


def _pack_magnitudes(values: Floats) -> pb.Magnitudes:
    present = values > 0
    levels = np.rint(2 * np.log2(values[present])).clip(-_HALF_OCTAVES, _HALF_OCTAVES)
    top = int(levels.max()) if len(levels) else 0
    rungs = np.zeros(len(values), np.int64)
    rungs[present] = top + 1 - levels
    return pb.Magnitudes(top=top, rungs=_pack_counts((rungs >> 1) ^ -(rungs & 1)))


def _unpack_magnitudes(message: pb.Magnitudes, size: int) -> Floats:
    wire.require(abs(message.top) <= _HALF_OCTAVES, "a magnitude is impossible")
    rungs = fold(_unpack_counts(message.rungs, size, _HALF_OCTAVES + 1))
    return np.where(rungs > 0, np.exp2((message.top + 1.0 - rungs) / 2), 0.0)
