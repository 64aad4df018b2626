"""What a client tells the server about its columns, so that the server can choose a basis."""

import math
from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats, Ints
from canita_common.compressors.levels import fold
from canita_common.grid import Grid, nearest_unit
from canita_common.stubs import federation_pb2 as pb

_OCTAVES = 500
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Moments:
    """The diagonal of ∇²fᵢ, without the penalty, is at most about mass·(centre² + spread²)."""

    mass: float
    spreads: Floats
    """Each column's root mean square about its centre."""
    centred: Ints
    """The columns that lie far from zero. The centre of the others is taken to be 0."""
    centres: Floats

    def pack(self, rank: int) -> bytes:
        """Spreads are rounded to a power of two times a unit that differs from rank to rank.

        The errors of clients with similar data therefore cancel in the server's mean.
        """
        present = np.flatnonzero(self.spreads)
        top = float(self.spreads.max())
        unit = nearest_unit(top * (1 + rank * _GOLDEN % 1))
        below = 1 - np.frexp(self.spreads[present] * (math.sqrt(2) / unit))[1]
        octaves = np.clip(below + 1, 1, _OCTAVES)
        counts = np.zeros(len(self.spreads), np.int32)
        counts[present] = (octaves >> 1) ^ -(octaves & 1)  # The inverse of `fold`.
        return pb.Columns(
            mass=nearest_unit(self.mass),
            spreads=Grid(unit, counts).pack(),
            centred=self.centred.tolist(),
            centres=self.centres.tolist(),
        ).SerializeToString()

    @classmethod
    def unpack(cls, payload: bytes, width: int) -> "Moments":
        message = wire.parse(pb.Columns, payload)
        wire.require(0 < message.mass < math.inf, "the mass of its columns is impossible")
        unit, counts = Grid.unpack(message.spreads, width, _OCTAVES // 2)
        octaves = fold(counts)
        spreads = np.ldexp(unit * (octaves > 0), 1 - octaves)
        return cls(
            message.mass, spreads, *wire.unpack_sparse(message.centred, message.centres, width)
        )
