"""The byte format of quantised vectors: a norm, then Rice-coded levels."""

import numpy as np

from canita_common.errors import ProtocolError


def pack(norms, levels):
    payloads = []
    for norm, row in zip(norms, levels, strict=True):
        z = (row << 1) ^ (row >> 63)
        k = max(0, int(z.mean()).bit_length() - 1)
        ends = np.cumsum((z >> k) + 1)
        unary = np.zeros(ends[-1], np.uint8)
        unary[ends - 1] = 1
        low = (z[:, None] >> np.arange(k) & 1).ravel()
        payloads.append(norm.tobytes() + bytes([k]) + np.packbits(np.r_[low, unary]).tobytes())
    return payloads


def unpack(payloads, d):
    norms, levels = np.empty(len(payloads), "<f4"), np.empty((len(payloads), d), np.int64)
    for i, payload in enumerate(payloads):
        if not 5 < len(payload) <= 8 * d + 8 or payload[4] > 22 or not payload[-1]:
            raise ProtocolError("quant payload is malformed")
        norms[i], k = np.frombuffer(payload, "<f4", 1)[0], payload[4]
        bits = np.unpackbits(np.frombuffer(payload, np.uint8, offset=5))
        ends = np.flatnonzero(bits[k * d :])
        if len(ends) != d or not np.isfinite(norms[i]):
            raise ProtocolError("quant payload is malformed")
        z = np.diff(ends, prepend=-1) - 1 << k
        z += (bits[: k * d].reshape(d, k) << np.arange(k)).sum(1)
        levels[i] = (z >> 1) ^ -(z & 1)
    return norms, levels
