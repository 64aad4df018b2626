"""Specs, vectors and sampling shared by the compressor tests."""

import numpy as np

from canita_common import draws

SPECS = [
    "identity", "randk", "natural", "topk", "topk:5%", "topk:60%",
    "quant", "quant:1", "quant:3:1", "quant:2:3.5", "quant:1:inf", "quant:32768",
    "quant:1048576:inf",
]  # fmt: skip


def keys(count, round_=0):
    return draws.keys(7, round_, np.arange(count), 0)


def assorted(d):
    """Rows of different kinds, so that one batch holds both of quant's layouts."""
    rng = np.random.default_rng(d)
    normal = rng.standard_normal((5, d))
    last = np.zeros(d)
    last[-1] = -3.3
    few = normal[2] * (rng.random(d) < 0.1)
    return np.array(
        [normal[0], few, normal[1] ** 5, np.zeros(d), -np.ones(d), last, normal[3] * 1e30,
         normal[4] * 1e-41, normal[4] * 1e-300]
    )  # fmt: skip


def samples(codec, x, count):
    """Return independent values of C(x), a row each."""
    return codec.encode(np.tile(x, (count, 1)), keys(count))[1]
