"""A fraction of a bit for each coordinate: rotate at random, and name the peak of each block.

1. Each tensor is divided by the square root of its root mean square. Of all such weightings, this
   one leaves the least error in total.
2. The coordinates are dealt, 32 at a time, to rows of up to 16,384, and each row is rotated.
3. Of each B neighbours, only the place and the sign of the largest travel, in log₂(2B) bits.
4. A row's one magnitude is set so that the error is orthogonal to the row.

Under a uniformly random rotation that is exactly unbiased, and `rotation` comes close to one. Every
place and sign is then equally likely, so an entropy coder would gain nothing.

The payload has a byte for each tensor's weight, a float32 for each row's magnitude, and then the
blocks' numbers, 2·place + 1 if negative, lowest bit first.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Floats, Shapes, dot
from canita_common.compressors.base import Codec
from canita_common.compressors.batches import join_rows, too_large
from canita_common.compressors.rotation import Rotation, Singles
from canita_common.draws import Keys
from canita_common.errors import ProtocolError

BLOCKS = tuple(2**k for k in range(1, 11))

_SHORTEST, _LONGEST = 2**10, 2**14
_RUN = 32
_LARGEST = 1e20
"""For a tensor's root mean square and a row's magnitude, so that nothing overflows."""
_MARGIN = 1.1
"""On ω, which is worked out for Gaussians and for weights that are not rounded."""
_WEIGHTS = np.array([0.0, *(math.ldexp(2 + k % 2, k // 2 - 80) for k in range(255))])
"""By their bytes: 0 for a tensor of zeros, and then 2, 3, 4, 6, 8, … times 2⁻⁸⁰."""


def default_block(dimension: int) -> int:
    """From 16 to 128, for at least 750 blocks. The noise in any one direction falls with the
    number of blocks, whatever the dimension, and a network tolerates only so much of it.
    """
    return min(128, max(16, 1 << (dimension // 1500).bit_length()))


class Sketch(Codec):
    def __init__(self, dimension: int, block: int, shapes: Shapes) -> None:
        self.dimension, self.spec, self._block = dimension, f"sketch:{block}", block
        ends = accumulate(map(math.prod, shapes or [(dimension,)]))
        self._tensors = [slice(*bounds) for bounds in pairwise([0, *ends])]
        self._rows = math.ceil(dimension / _LONGEST)
        self._length = _RUN * math.ceil(dimension / (self._rows * _RUN))
        padded = max(self._length, _SHORTEST)
        self._width = 1 << (padded - 1).bit_length()
        self._blocks = math.ceil(padded / block)  # Of a rotated row, only so many are sent.
        self._starts = block * np.arange(self._blocks)
        self._bits = block.bit_length()
        self._codes_from = len(self._tensors) + 4 * self._rows
        self.max_payload = self._codes_from + math.ceil(self._rows * self._blocks * self._bits / 8)
        self.paper_bits = 8.0 * self.max_payload
        self.omega = _MARGIN * min(dimension, self._length) * _variance(block, self._blocks)

    def encode(self, vectors: Floats, keys: Keys) -> tuple[list[bytes], Floats]:
        payloads = list(map(self._encode, vectors, keys[:, None]))
        return payloads, self.decode(payloads, keys)

    def decode(self, payloads: Sequence[bytes], keys: Keys) -> Floats:
        decoded = np.empty((len(payloads), self.dimension))
        rows = join_rows(payloads, self.max_payload, "sketch")
        for payload, key, vector in zip(rows, keys[:, None], decoded, strict=True):
            self._decode(payload, key, vector)
        return decoded

    def _encode(self, vector: Floats, key: Keys) -> bytes:
        levels, flat = [], np.zeros(self._length * self._rows, np.float32)
        spreads = [math.sqrt(dot(vector[t], vector[t]) / len(vector[t])) for t in self._tensors]
        if not all(spread < _LARGEST for spread in spreads):
            raise too_large("sketch")
        unit = math.sqrt(max(*spreads, 1e-60))  # Keeps the squares below within float32.
        for tensor, spread in zip(self._tensors, spreads, strict=True):
            levels.append(int(_WEIGHTS.searchsorted(math.sqrt(spread))))
            if spread:
                factor = 1 / (_WEIGHTS[levels[-1]] * unit)
                np.multiply(vector[tensor], factor, out=flat[tensor], casting="same_kind")
        rotation, row = Rotation(key, self._width), np.zeros(self._width, np.float32)
        magnitudes, codes = np.zeros(self._rows), np.empty((self._rows, self._blocks), "<u2")
        for number, runs in enumerate(self._dealt(flat)):
            row[: self._length].reshape(runs.shape)[:] = runs
            turned = rotation.forward(row)
            places = np.abs(turned).reshape(-1, self._block)[: self._blocks].argmax(1)
            peaks = turned[self._starts + places]
            codes[number] = 2 * places + (peaks < 0)
            if overlap := float(np.abs(peaks).sum()):
                magnitudes[number] = unit * float(np.einsum("i,i", row, row)) / overlap
        bits = np.unpackbits(codes.reshape(-1, 1).view(np.uint8), 1, self._bits, bitorder="little")
        packed = np.packbits(bits, bitorder="little")
        return bytes(levels) + magnitudes.astype("<f4").tobytes() + packed.tobytes()

    def _decode(self, payload: NDArray[np.uint8], key: Keys, vector: Floats) -> None:
        levels, rest = payload[: len(self._tensors)], payload[self._codes_from :]
        magnitudes = np.frombuffer(payload[len(levels) : self._codes_from].tobytes(), "<f4")
        if not 0 <= magnitudes.min() <= magnitudes.max() <= _LARGEST:
            raise ProtocolError("sketch payload holds an impossible magnitude")
        count = self._rows * self._blocks
        bits = np.unpackbits(rest, count=count * self._bits, bitorder="little")
        codes = bits.reshape(self._rows, self._blocks, -1) @ (1 << np.arange(self._bits))
        places, signs = self._starts + (codes >> 1), 1 - 2 * (codes & 1)
        rotation, flat = Rotation(key, self._width), np.empty(self._length * self._rows, np.float32)
        for number, runs in enumerate(self._dealt(flat)):
            row = np.zeros(self._width, np.float32)
            row[places[number]] = signs[number]
            turned = rotation.back(row)[: self._length].reshape(runs.shape)
            np.multiply(turned, magnitudes[number], out=runs)
        vector[:] = flat[: self.dimension]
        for tensor, weight in zip(self._tensors, _WEIGHTS[levels].tolist(), strict=True):
            vector[tensor] *= weight

    def _dealt(self, flat: Singles) -> Singles:
        """A view, shaped (rows, runs, coordinates of a run)."""
        return flat.reshape(-1, self._rows, _RUN).swapaxes(0, 1)


def _variance(block: int, blocks: int) -> float:
    """About E[blocks/(sum of peaks)²], where a peak is the largest |z| of `block` Gaussians."""
    step = 1 / 64
    exceeds = [1 - math.erf((i + 0.5) * step / math.sqrt(2)) ** block for i in range(8 * 64)]
    mean = step * math.fsum(exceeds)
    square = step * math.fsum(2 * (i + 0.5) * step * tail for i, tail in enumerate(exceeds))
    return (1 + 3 * (square / mean**2 - 1) / blocks) / (blocks * mean**2)
