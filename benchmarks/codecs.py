"""Encode plus decode at d = 1,000,000, as a multiple of the time to draw d uniform numbers.

Run with `python benchmarks/codecs.py`.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.compressors import Codec, make_codec

DIMENSION = 1_000_000
TARGETS = {"natural": 5, "quant": 12}


def measure(repeats: int = 21) -> dict[str, float]:
    """Return the median ratio for each case. A bare name is a vector of normal numbers."""
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((1, DIMENSION))
    sparse = normal * (rng.random(DIMENSION) < 0.01)
    cases = {
        "identity": ("identity", normal),
        "randk": ("randk", normal),
        "natural": ("natural", normal),
        "quant": ("quant", normal),
        "quant, heavy tails": ("quant", normal**3),
        "quant, 1% non-zero": ("quant", sparse),
        "quant:4000": ("quant:4000", normal),
    }
    ratios: dict[str, list[float]] = {name: [] for name in cases}
    for round_ in range(repeats):
        keys = draws.keys(0, round_, np.arange(1), 0)
        for name, (spec, vector) in cases.items():
            trip = partial(_round_trip, make_codec(spec, DIMENSION), vector, keys)
            baseline = _seconds(partial(rng.random, DIMENSION))
            ratios[name].append(_seconds(trip) / baseline)
    return {name: statistics.median(values) for name, values in ratios.items()}


def _round_trip(codec: Codec, vector: Floats, keys: draws.Keys) -> None:
    codec.decode(codec.encode(vector, keys)[0], keys)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


if __name__ == "__main__":
    for name, ratio in measure().items():
        target = f"  (target {TARGETS[name]}×)" if name in TARGETS else ""
        print(f"{name:20}{ratio:5.1f}×{target}")
