"""(p,s)-quantisation: every coordinate becomes a whole multiple of ‖x‖ₚ/s."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.compressors import levels as level_code
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import FLOAT32_MAX, column_blocks, row_blocks
from canita_common.draws import Keys

MAX_LEVELS = 2**20


class Quant(Codec):
    """C(x) = (‖x‖ₚ/s)·q, where q is s·x/‖x‖ₚ rounded up or down at random, without bias."""

    def __init__(self, dimension: int, levels: int, power: float) -> None:
        self.dimension = dimension
        self.levels = levels
        self.power = power
        self.spec = f"quant:{levels}:{repr(power).removesuffix('.0')}"
        self.omega = dimension / (4 * levels**2) * max(1, dimension ** (2 / power - 1))
        self.paper_bits = 2.8 * dimension + 32
        self.max_payload = 8 * dimension + 8

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        norms = np.linalg.norm(vectors, self.power, axis=1) * (1 + 2**-23) + 2**-149
        if not (norms <= FLOAT32_MAX).all():
            raise OverflowError("a value is not finite, or too large for the quant compressor")
        norms = norms.astype("<f4")
        steps = norms.astype(float)[:, None] / self.levels
        noise = (draws.shorts(keys, 0, self.dimension) + draws.chance(keys)[:, None]) / 65536
        levels = np.floor(vectors / steps + noise).astype(np.int64)
        return level_code.pack(norms, levels), levels * steps

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        norms, levels = level_code.unpack(payloads, self.dimension)
        return levels * (norms.astype(float)[:, None] / self.levels)
