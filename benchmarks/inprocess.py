"""CANITA with quant and 20 clients on a9a in process, against a plain NumPy loop."""

import math
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np
from scipy.sparse import block_diag

from benchmarks.harness import Figure, Trials
from benchmarks.peers.gradients import Gradients
from benchmarks.peers.launch import Shards
from canita.local import run_local
from canita_client.data import Dataset, load, named
from canita_client.objective.matvec import narrow
from canita_common.methods.canita import Schedule
from canita_server.options import Options

SECONDS, LOSS = itemgetter(0), itemgetter(1)


def measure(
    repeats: int = 5, rounds: int = 300, source: Path | None = None, clients: int = 20
) -> Iterator[Figure]:
    source = source or named.locate("a9a")
    data = load(str(source))
    with tempfile.TemporaryDirectory() as folder:
        shards = Shards.write(source, clients, Path(folder))
        plain, tuned = shards.gradients(_PlainProducts), shards.gradients()
    known = run_local(Options(clients=clients, rounds=1), data, transport="inprocess").summary
    schedule = Schedule(known["omega"], clients, known["smoothness"])
    ours = partial(_canita, Options(clients=clients, rounds=rounds), data)
    cases = {
        "NumPy loop": partial(_loop, plain, schedule, shards.dimension, rounds),
        "that loop with canita's products": partial(
            _loop, tuned, schedule, shards.dimension, rounds
        ),
        "in process": partial(ours, None),
        "in process, a stream per client": partial(ours, clients),
    }
    trials = Trials(cases, repeats)
    for name in cases:
        loss = f"loss {trials.median(name, LOSS):.5f}"
        yield Figure(name, rounds / trials.median(name, SECONDS), "rounds/s", note=loss)
    for name, target in ("in process", 1.5), ("in process, a stream per client", None):
        ratio = trials.ratio(name, "NumPy loop", SECONDS)
        yield Figure(f"time, {name} / NumPy loop", ratio, at_most=target)
    ratio = trials.ratio("in process", "that loop with canita's products", SECONDS)
    yield Figure("time, in process / that loop with canita's products", ratio)


class _PlainProducts:
    """SciPy's products with the data as it is, for all clients at once."""

    def __init__(self, matrix, sizes) -> None:
        shards = [matrix[start:stop] for start, stop in pairwise(np.cumsum([0, *sizes]))]
        self.scores, self._clients = matrix.__matmul__, len(sizes)
        self._blocks = narrow(block_diag(shards, format="csr")).T

    def sums(self, slopes):
        return (self._blocks @ slopes).reshape(self._clients, -1)


def _canita(options: Options, data: Dataset, workers: int | None) -> tuple[float, float]:
    outcome = run_local(options, data, transport="inprocess", workers=workers)
    return outcome.summary["training_seconds"], outcome.summary["loss"]


def _loop(gradients: Gradients, schedule: Schedule, d: int, rounds: int) -> tuple[float, float]:
    """Algorithm 1 for all clients at once. Like canita, it keeps ∇f(w) and f(w) until w moves."""
    random, levels = np.random.default_rng(0), math.ceil(math.sqrt(d))

    def quantise(vectors):
        steps = np.linalg.norm(vectors, axis=1, keepdims=True) / levels
        return steps * np.floor(vectors / steps + random.random(vectors.shape))

    start = time.monotonic()
    x = w = np.zeros(d)
    losses, at_w = gradients(w, True)
    shifts = np.zeros_like(at_w)
    for t in range(rounds):
        theta = schedule.theta(t)
        y = theta * x + (1 - theta) * w
        g = (shifts + quantise(gradients(y, False)[1] - shifts)).mean(axis=0)
        shifts += schedule.alpha * quantise(at_w - shifts)
        x = x - schedule.eta(t) / theta * g
        if random.random() < schedule.p:
            w = theta * x + (1 - theta) * w
            losses, at_w = gradients(w, True)
    return time.monotonic() - start, losses.mean()
