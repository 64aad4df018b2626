"""What a client tells the server about the final model. convergence.proto defines each field."""

import math
from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.compressors import MAX_QUANT_LEVELS
from canita_common.compressors.levels import Levels, fold
from canita_common.grid import Grid
from canita_common.stubs import convergence_pb2 as pb

MAX_BLOCK = 256
"""The most parameters for which a Hessian is sent, and columns whose conditioning is measured."""
OVERFLOWED = pb.Evidence(overflowed=True).SerializeToString()
_HALF_OCTAVES = 2_000
_IMPOSSIBLE = "its evidence of convergence is impossible"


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
    sizes: Floats
    conditioning: float
    singular: bool
    separated: bool
    few_rows: bool

    def pack(self, block: pb.HessianBlock | None) -> bytes:
        """Raises OverflowError if a number is not finite."""
        present, centred = self.supports > 0, np.flatnonzero(self.centres)
        require_finite(self.masses, self.slopes, self.centres, self.supports, self.spreads)
        units = _rounded(self.spreads[present]) * np.sqrt(_rounded(self.supports[present]))
        scaled = self.gradient[present] / units
        require_finite(scaled)
        step = max(self.step, np.abs(scaled).max(initial=0) / MAX_QUANT_LEVELS)
        return pb.Evidence(
            masses=wire.pack_floats(self.masses, "<f8"),
            slopes=wire.pack_floats(self.slopes, "<f8"),
            centred=centred.tolist(),
            centres=self.centres[centred].tolist(),
            supports=_pack_magnitudes(self.supports.ravel()),
            spreads=_pack_magnitudes(self.spreads[present]),
            gradient=_pack_counts(np.rint(scaled / step)),
            step=step,
            sizes=_pack_magnitudes(self.sizes),
            conditioning=self.conditioning,
            singular=self.singular,
            separated=self.separated,
            few_rows=self.few_rows,
            block=block,
        ).SerializeToString()

    @classmethod
    def unpack(cls, message: pb.Evidence, width: int, outputs: int) -> "Evidence":
        masses = wire.unpack_floats(message.masses, "<f8", outputs)
        possible = masses.min() > 0 and 0 < message.step < math.inf
        wire.require(possible and 0 <= message.conditioning <= 1, _IMPOSSIBLE)
        supports = _unpack_magnitudes(message.supports, width * outputs).reshape(width, outputs)
        present, count = supports > 0, int(np.count_nonzero(supports))
        spreads, gradient = np.zeros((2, width, outputs))
        spreads[present] = _unpack_magnitudes(message.spreads, count)
        units = message.step * spreads[present] * np.sqrt(supports[present])
        gradient[present] = units * _unpack_counts(message.gradient, count, MAX_QUANT_LEVELS)
        return cls(
            masses,
            wire.unpack_floats(message.slopes, "<f8", outputs),
            unpack_centres(message, width),
            supports,
            spreads,
            gradient,
            message.step,
            _unpack_magnitudes(message.sizes, width),
            message.conditioning,
            message.singular,
            message.separated,
            message.few_rows,
        )


def unpack_centres(message: pb.Evidence, width: int) -> Floats:
    centred, values = wire.unpack_sparse(message.centred, message.centres, width)
    centres = np.zeros(width)
    centres[centred] = values
    return centres


def unpack_block(block: pb.HessianBlock, size: int) -> tuple[Floats, Floats]:
    """The gradient, and an R whose RᵀR is at most the Hessian."""
    gradient = wire.unpack_floats(block.gradient, "<f8", size)
    if block.factor:
        return gradient, wire.unpack_triangle(block.factor, "<f8", size)
    wire.require(0 < block.decrement < math.inf, _IMPOSSIBLE)
    return gradient, gradient[None] / math.sqrt(block.decrement)


def block_bytes(size: int) -> int:
    return 4 * size * (size + 3)


def require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(each).all() for each in arrays):
        raise OverflowError


def _pack_counts(counts: Floats | Ints) -> bytes:
    return Grid(1.0, counts.astype(np.int32)).pack() if len(counts) else b""


def _unpack_counts(payload: bytes, size: int, top: int) -> Levels:
    return Grid.unpack(payload, size, top).counts if size else np.zeros(0, np.int32)


def _half_octaves(values: Floats) -> Floats:
    levels: Floats = np.rint(2 * np.log2(values)).clip(-_HALF_OCTAVES, _HALF_OCTAVES)
    return levels


def _rounded(values: Floats) -> Floats:
    return np.exp2(_half_octaves(values) / 2)


def _pack_magnitudes(values: Floats) -> pb.Magnitudes:
    present = values > 0
    levels = _half_octaves(values[present])
    top = int(levels.max()) if len(levels) else 0
    rungs = np.zeros(len(values), np.int64)
    rungs[present] = top + 1 - levels
    signed = (rungs >> 1) ^ -(rungs & 1)  # The inverse of `fold`.
    return pb.Magnitudes(top=top, rungs=_pack_counts(signed))


def _unpack_magnitudes(message: pb.Magnitudes, size: int) -> Floats:
    wire.require(abs(message.top) <= _HALF_OCTAVES, _IMPOSSIBLE)
    rungs = fold(_unpack_counts(message.rungs, size, _HALF_OCTAVES + 1))
    values, present = np.zeros(size), rungs > 0
    values[present] = np.exp2((message.top + 1.0 - rungs[present]) / 2)
    return values
