"""CANITA with quant on a9a over loopback, against Flower and against bare gRPC."""

import tempfile
from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from pathlib import Path

from benchmarks.harness import Figure, Trials
from benchmarks.peers.launch import Shards, echo, flower, install_flower
from benchmarks.processes import Measured, canita_apart, canita_run
from canita_client.data import named

RATE, LAUNCH, MEMORY = map(attrgetter, ("rate", "launch", "client_mib"))


def measure(repeats: int = 5) -> Iterator[Figure]:
    source, python = named.locate("a9a"), install_flower()
    with tempfile.TemporaryDirectory() as folder:
        few, many = (Shards.write(source, n, Path(folder, str(n))) for n in (4, 20))
        yield from _four_clients(few, python, repeats)
        yield from _twenty_clients(source, many, python, repeats)


def _four_clients(shards: Shards, python: Path, repeats: int) -> Iterator[Figure]:
    separate = partial(apart, shards, 600)
    cases = {
        "Flower": partial(flower, python, shards, 200),
        "a process each": separate,
        "floor": partial(echo, separate().summary, shards),
    }
    trials = Trials(cases, repeats)
    yield from _rates("4 clients", trials)
    rate = partial(trials.ratio, of=RATE)
    yield Figure("4 clients, a process each / Flower", rate("a process each", "Flower"), at_least=3)
    yield Figure("4 clients, floor / Flower", rate("floor", "Flower"))
    yield from _costs(4, trials)


def _twenty_clients(source: Path, shards: Shards, python: Path, repeats: int) -> Iterator[Figure]:
    run = partial(canita_run, "--data", source, "--clients", 20)
    shared = partial(run, "--rounds", 600)
    like = shared().summary
    cases = {
        "Flower": partial(flower, python, shards, 60),
        "a process each": partial(apart, shards, 200),
        "default workers": shared,
        "floor": partial(echo, like, shards),
        "pinned floor": partial(echo, like, shards, settled=True),
        "floor without gradients": partial(echo, like, None),
        "--workers 20": partial(run, "--rounds", 60, "--workers", 20),
    }
    trials = Trials(cases, repeats)
    yield from _rates("20 clients", trials)
    rate = partial(trials.ratio, of=RATE)
    yield Figure(
        "20 clients, a process each / Flower", rate("a process each", "Flower"), at_least=3
    )
    yield Figure(
        "20 clients, default workers / Flower",
        rate("default workers", "Flower"),
        at_least=12,
        note=f"another topology: {like['connections']} connections against 20",
    )
    yield Figure("20 clients, floor / default workers", rate("floor", "default workers"), at_most=2)
    yield Figure(
        "20 clients, pinned floor / default workers", rate("pinned floor", "default workers")
    )
    for name in ("Flower", "default workers", "--workers 20", "a process each"):
        seconds, spread = trials.median(name, LAUNCH), trials.spread(name, LAUNCH)
        yield Figure(f"launch to first round, {name}", seconds, "s", note=spread)
    for name in ("default workers", "--workers 20"):
        yield Figure(f"launch, {name} / Flower", trials.ratio(name, "Flower", LAUNCH), at_most=0.2)
    yield from _costs(20, trials)


def apart(shards: Shards, rounds: int) -> Measured:
    pattern = shards.files[0].with_stem("client-{}")
    return canita_apart(len(shards.files), pattern, "--rounds", rounds)


def _rates(title: str, trials: Trials[Measured]) -> Iterator[Figure]:
    for name in trials.results[0]:
        rate, spread = trials.median(name, RATE), trials.spread(name, RATE)
        yield Figure(f"{title}, {name}", rate, "rounds/s", note=spread)


def _costs(clients: int, trials: Trials[Measured]) -> Iterator[Figure]:
    cpu = 1e3 * trials.median("a process each", attrgetter("server_cpu"))
    yield Figure(f"server CPU a round, {clients} connections", cpu, "ms")
    label = f"peak RSS of a client, one shard of {clients}"
    yield Figure(label, trials.median("a process each", MEMORY), "MiB", at_most=90)
    yield Figure(f"{label}, Flower", trials.median("Flower", MEMORY), "MiB")
