"""No compression: every coordinate as the nearest float32. ω = 0 ignores that rounding."""

from collections.abc import Sequence

import numpy as np

from canita_common.arrays import Floats
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import FLOAT32_MAX, read_floats, require_within, split_rows
from canita_common.draws import Keys


class Identity(Codec):
    """C(x) = x, so ω = 0. It draws nothing, so that uncompressed methods ignore the seed."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.spec = "identity"
        self.omega = 0.0
        self.paper_bits = 32.0 * dimension
        self.max_payload = 4 * dimension

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        require_within(vectors, FLOAT32_MAX, "identity")
        rounded = vectors.astype("<f4")
        return split_rows(rounded), rounded.astype(np.float64)

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        return read_floats(payloads, self.dimension, "identity")
