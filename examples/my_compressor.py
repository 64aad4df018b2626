"""A compressor of your own: one bit for each coordinate, and one number for the whole vector.

From this folder:

    canita run --compressor my_compressor:OneBit

Each coordinate becomes +m or −m, where m is the largest size in the vector, with the
probabilities that keep its mean.
"""

import struct

import numpy as np
from numpy.typing import NDArray


class OneBit:
    def omega(self, d: int) -> float:
        # E‖C(x) − x‖² = d·m² − ‖x‖², and m ≤ ‖x‖.
        return d - 1

    def paper_bits(self, d: int) -> float:
        return 64 + d

    def encode(self, x: NDArray[np.float64], rng: np.random.Generator) -> bytes:
        largest = np.abs(x).max()
        positive = rng.uniform(-largest, largest, len(x)) < x
        return struct.pack("<d", largest) + np.packbits(positive).tobytes()

    def decode(self, payload: bytes, d: int, rng: np.random.Generator) -> NDArray[np.float64]:
        if len(payload) != 8 + (d + 7) // 8:
            raise ValueError(f"a payload of {len(payload)} bytes does not hold {d} coordinates")
        (largest,) = struct.unpack_from("<d", payload)
        positive = np.unpackbits(np.frombuffer(payload, np.uint8, offset=8), count=d)
        return np.where(positive, largest, -largest)
