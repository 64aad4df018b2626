"""Natural compression: every coordinate becomes one of the two powers of two around it.

Write |xⱼ| = 2ᵃ(1 + f) with 0 ≤ f < 1. It becomes 2ᵃ⁺¹ if f + uⱼ ≥ 1, and otherwise 2ᵃ, where

    uⱼ = (short(key, j)·2³⁶ + (key >> 28)) / 2⁵²

The uⱼ of a message share their low bits, which saves draws. Each is uniform on its own, and that is
all that the mean and the variance depend on. The variance is 4ᵃf(1 − f), whose ratio to xⱼ² peaks
at 1/8, for f = 1/3. A size below 2⁻¹²⁶ becomes 2⁻¹²⁶ or 0, with f = |xⱼ|·2¹²⁶: that is unbiased,
but outside the bound. The largest size is 2¹²⁸.

To match bit for bit, multiply xⱼ by 2⁻⁸⁹⁶ in float64, add uⱼ·2⁵² to the bit pattern, and read off
the sign and the exponent. (3, −4, 0, 0.1, 12) is sent as 80 81 00 7b 82 02, for (2, −4, 0, 2⁻⁴, 8).
"""

from collections.abc import Sequence

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import (
    column_blocks,
    join_rows,
    require_within,
    row_blocks,
    split_rows,
)
from canita_common.draws import Keys
from canita_common.errors import ProtocolError

# Dividing by this gives a float64 the exponent field that a float32 of the original value would
# have. Values below 2⁻¹²⁶ become subnormal, and so round to 0 or 2⁻¹²⁶ by the same addition.
_REBIAS = 2.0 ** (1023 - 127)
_LARGEST = 2.0**128
_U16, _U28, _U36, _U52 = (np.array(bits, np.uint64) for bits in (16, 28, 36, 52))


class Natural(Codec):
    """Adds 52 random bits to the mantissa and keeps the sign and the exponent; ω = 1/8."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.spec = "natural"
        self.omega = 1 / 8
        self.paper_bits = 9.0 * dimension
        self.max_payload = dimension + (dimension + 7) // 8

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        count, d = vectors.shape
        table = np.empty((count, self.max_payload), np.uint8)
        decoded = np.empty((count, d))
        shared = (keys >> _U28)[:, None]  # the low 36 bits of every uⱼ
        for rows in row_blocks(count, d):
            for columns in column_blocks(d):
                block = vectors[rows, columns]
                require_within(block, _LARGEST, "natural")
                scaled = block * (1 / _REBIAS)
                bits = scaled.view(np.uint64)
                bits += shared[rows]
                bits >>= _U36
                bits += draws.shorts(keys[rows], columns.start, columns.stop)
                bits >>= _U16
                table[rows, columns] = bits
                bits <<= _U52
                np.multiply(scaled, _REBIAS, out=decoded[rows, columns])
                signs = np.packbits(np.signbit(scaled), axis=1, bitorder="little")
                table[rows, d + columns.start // 8 : d + (columns.stop + 7) // 8] = signs
        return split_rows(table), decoded

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        d = self.dimension
        table = join_rows(payloads, self.max_payload, "natural")
        if d % 8 and (table[:, -1] >> d % 8).any():
            raise ProtocolError("natural payload has bits set after its last sign")
        signs = np.unpackbits(table[:, d:], axis=1, count=d, bitorder="little")
        decoded = np.empty((len(table), d))
        for rows in row_blocks(len(table), d):
            for columns in column_blocks(d):
                # The top 12 bits of a float64: the sign, then the exponent.
                top = signs[rows, columns] * np.uint16(2048)
                top += table[rows, columns]
                bits = top.astype(np.uint64)
                bits <<= _U52
                np.multiply(bits.view(np.float64), _REBIAS, out=decoded[rows, columns])
        return decoded
