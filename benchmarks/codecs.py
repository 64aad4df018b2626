"""Encode plus decode at d = 1,000,000, as a multiple of the time to draw d uniform numbers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Figure, Trials, cpu_seconds
from canita_common import draws
from canita_common.arrays import Floats
from canita_common.compressors import Codec, make_codec

TARGETS = {"natural": 5, "quant": 12}


def measure(repeats: int = 21, dimension: int = 1_000_000) -> Iterator[Figure]:
    """A case encodes a vector of normal numbers, unless its label names another kind."""
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((1, dimension))
    sparse = normal * (rng.random(dimension) < 0.01)
    cases = {
        "identity": ("identity", normal),
        "randk": ("randk", normal),
        "topk": ("topk", normal),
        "natural": ("natural", normal),
        "quant": ("quant", normal),
        "quant, heavy tails": ("quant", normal**3),
        "quant, 1% non-zero": ("quant", sparse),
        "quant:4000": ("quant:4000", normal),
    }
    for name, (spec, vector) in cases.items():
        works = {
            "draw": partial(rng.random, dimension),
            "trip": partial(_round_trip, make_codec(spec, dimension), vector),
        }
        trials = Trials({key: partial(cpu_seconds, work) for key, work in works.items()}, repeats)
        note = f"{1e3 * trials.median('trip'):.1f} ms"
        yield Figure(name, trials.ratio("trip", "draw"), at_most=TARGETS.get(name), note=note)


def _round_trip(codec: Codec, vector: Floats) -> None:
    keys = draws.keys(0, 0, np.arange(1), 0)
    codec.decode(codec.encode(vector, keys)[0], keys)
