"""A vector of whole numbers and one unit, in the byte format of the quantiser's payloads."""

from typing import NamedTuple

import numpy as np

from canita_common.arrays import Floats
from canita_common.compressors import MAX_QUANT_LEVELS, levels

_FLOAT32 = np.finfo(np.float32)


class Grid(NamedTuple):
    unit: float
    """A value that `nearest_unit` has returned."""
    counts: levels.Levels
    """Each at most MAX_QUANT_LEVELS in size."""

    def multiples(self) -> Floats:
        return np.multiply(self.counts, self.unit, dtype=np.float64)

    def pack(self) -> bytes:
        return levels.pack(np.array([self.unit], np.float32), self.counts[None])[0]

    @classmethod
    def unpack(cls, payload: bytes, size: int, top: int = MAX_QUANT_LEVELS) -> "Grid":
        """Raises ProtocolError unless there are `size` counts, each between −top and top."""
        units, counts = levels.unpack([payload], size, top)
        return cls(float(units[0]), counts[0])


def nearest_unit(value: float) -> float:
    """The nearest positive, finite float32."""
    return float(np.float32(min(max(value, float(_FLOAT32.tiny)), float(_FLOAT32.max))))
