"""A network's buffers, which no gradient moves. Each round ends with the clients' mean of them.

A change travels as a bit for each buffer, lowest first, that says whether it has changed, and then
the entries of those that have. No change at all is no bytes. Entries are rounded towards zero, so
a buffer stays among the values that clients gave it, and a variance cannot turn negative.
"""

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.network import bfloat16
from canita_common.network.architecture import Architecture, split


class Buffers:
    def __init__(self, architecture: Architecture, rounded: bool) -> None:
        """With `rounded`, the entries of a floating-point buffer are bfloat16, and not float32."""
        self._tensors = architecture.having("buffer")
        self._widths = [2 if rounded and "float" in t.dtype else 4 for t in self._tensors]
        self._mask_bytes = (len(self._tensors) + 7) // 8
        self.offsets: Floats = np.zeros(sum(tensor.size for tensor in self._tensors))
        """How far the buffers are from their first values, one after another."""
        self.max_payload = self._mask_bytes + 4 * len(self.offsets)

    def encode(self, change: Floats) -> bytes:
        """Raises OverflowError if an entry is not finite as a float32."""
        with np.errstate(over="ignore"):
            single = change.astype("<f4")
        if not np.isfinite(single).all():
            raise OverflowError("a buffer of the network is no longer finite")
        np.nextafter(single, np.float32(0), out=single, where=np.abs(single) > np.abs(change))
        parts = split(single, self._tensors)
        changed = [bool(part.any()) for part in parts]
        entries = (
            bfloat16.pack(part, nearest=False) if width == 2 else part.tobytes()
            for part, width, sent in zip(parts, self._widths, changed, strict=True)
            if sent
        )
        mask = np.packbits(changed, bitorder="little").tobytes() if any(changed) else b""
        return mask + b"".join(entries)

    def decode(self, data: bytes) -> Floats:
        """Raises ProtocolError if it is malformed."""
        change, start = np.zeros(len(self.offsets)), self._mask_bytes
        if not data:
            return change
        mask = np.frombuffer(data[:start], np.uint8)
        changed = np.unpackbits(mask, count=len(self._tensors), bitorder="little")
        parts = zip(split(change, self._tensors), self._widths, changed, strict=True)
        sent = [(part.reshape(-1), width) for part, width, bit in parts if bit]
        length = start + sum(part.size * width for part, width in sent)
        wire.require(len(data) == length, "the buffers have the wrong length")
        for part, width in sent:
            own = data[start : (start := start + part.size * width)]
            entries = bfloat16.unpack(own) if width == 2 else np.frombuffer(own, "<f4")
            wire.require(np.isfinite(entries).all(), "a buffer holds NaN or infinity")
            part[:] = entries
        return change

    def apply(self, data: bytes) -> None:
        self.offsets = self.offsets + self.decode(data)
