"""(p,s)-quantisation: every coordinate becomes a whole multiple of ‖x‖ₚ/s.

In float64, with N the smallest positive float32 that is at least ‖x‖ₚ:

    step = N/s,   uⱼ = (short(key, j) + chance(key))/2¹⁶,   qⱼ = ⌊uⱼ + xⱼ/step⌋,   C(x)ⱼ = qⱼ·step

The uⱼ of a message share their low bits, which saves draws. Each is uniform on its own, and that is
all that the mean and the variance depend on. With s = 8, (3, −4, 0, 0.1, 12) has N = 13.000385 and
q = (1, −2, 0, 0, 7). The package `levels` turns those into bytes.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from canita_common.arrays import Floats
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import column_blocks, row_blocks, too_large
from canita_common.compressors.dither import DrawnAhead, dither
from canita_common.compressors.levels import Levels, Norms, max_bytes, pack, unpack
from canita_common.compressors.quant_omega import quant_omega
from canita_common.draws import Keys

MAX_QUANT_LEVELS = 2**20

_SMALLEST_NORM = np.array(2.0**-149)
_INFINITY = np.array(math.inf, np.float32)


def default_levels(dimension: int) -> int:
    """Return ⌈√d⌉."""
    return math.isqrt(dimension - 1) + 1


class Quant(Codec):
    """C(x) = (‖x‖ₚ/s)·q, where q is s·x/‖x‖ₚ rounded up or down at random, without bias."""

    def __init__(self, dimension: int, levels: int, power: float) -> None:
        self.dimension = dimension
        self.levels = levels
        self.power = power
        self.spec = f"quant:{levels}:{repr(power).removesuffix('.0')}"
        self.omega = quant_omega(dimension, levels, power)
        self.paper_bits = _paper_bits(dimension, levels, power)
        # A coordinate as large as the norm can, by an error in the last bit, get the level s + 1.
        self._top = levels + 1
        self.max_payload = max_bytes(dimension, self._top)
        self._divisor: Floats = np.array(float(levels))
        self._dither: Callable[[Keys, slice], Floats] = dither

    def expecting(self, keys: Keys) -> Self:
        if not DrawnAhead.pays(keys, self.dimension):
            return self
        ready = copy.copy(self)  # Runs in other threads may share this codec.
        ready._dither = DrawnAhead(keys, self.dimension)
        return ready

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        # NumPy sums in memory order, so a norm's last bits would otherwise depend on the strides.
        vectors = np.ascontiguousarray(vectors, np.float64)
        payloads: list[bytes] = []
        decoded = np.empty(vectors.shape)
        for rows in row_blocks(*vectors.shape):
            x = vectors[rows]
            norms = self._norms(x)
            payloads += pack(norms, self._round(x, norms, keys[rows], decoded[rows]))
        return payloads, decoded

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        decoded = np.empty((0, self.dimension))
        for rows in row_blocks(len(payloads), self.dimension):
            norms, levels = unpack(payloads[rows], self.dimension, self._top)
            if rows.start == 0:  # Allocated late, so that refusing a bad payload takes no memory.
                decoded = np.empty((len(payloads), self.dimension))
            np.multiply(levels, self._steps(norms), out=decoded[rows])
        return decoded

    def _steps(self, norms: Norms) -> Floats:
        return norms.astype(np.float64)[:, None] / self._divisor

    @np.errstate(all="ignore")
    def _norms(self, x: Floats) -> Norms:
        """Return each row's norm, rounded up to a positive float32."""
        exact = np.maximum(_norm(x, self.power), _SMALLEST_NORM)
        norms: Norms = exact.astype(np.float32)
        np.nextafter(norms, _INFINITY, out=norms, where=norms < exact)
        if not math.isfinite(sum(norms.tolist())):
            raise too_large("quant")
        return norms

    def _round(self, x: Floats, norms: Norms, keys: Keys, decoded: Floats) -> Levels:
        """Return the levels ⌊x/step + u⌋, and write their values to `decoded`."""
        steps = self._steps(norms)
        levels = np.empty(x.shape, np.int32)
        for columns in column_blocks(self.dimension):
            block = self._dither(keys, columns)
            block += x[:, columns] / steps
            np.floor(block, out=block)
            levels[:, columns] = block
            np.multiply(block, steps, out=decoded[:, columns])
        return levels


def _norm(x: Floats, power: float) -> Floats:
    norms: Floats
    if power == 2:
        first, *rest = column_blocks(x.shape[1])
        norms = np.add.reduce(np.square(x[:, first]), 1)
        for columns in rest:
            norms += np.add.reduce(np.square(x[:, columns]), 1)
        np.sqrt(norms, out=norms)
    elif power == 1:
        norms = np.abs(x).sum(axis=1)
    elif power == math.inf:
        norms = np.abs(x).max(axis=1)
    else:
        sizes = np.abs(x)
        norms = sizes.max(axis=1, initial=math.ulp(0.0))
        sizes /= norms[:, None]  # so that the powers neither overflow nor all vanish
        norms *= (sizes**power).sum(axis=1) ** (1 / power)
    return np.asarray(norms)


def _paper_bits(d: int, levels: int, power: float) -> float:
    if levels == default_levels(d) and power == 2:
        return 2.8 * d + 32
    # The paper has no figure for other settings. Charge for the norm, the signs, and the choice of
    # d sizes that add up to at most `total`, the largest expected sum. At s = √d that is 3d + 32.
    total = levels * math.pow(d, 1 - 1 / power)
    return 32 + min(d, total) + d * math.log2(1 + total / d) + total * math.log2(1 + d / total)
