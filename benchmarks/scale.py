"""A federation at one size and at ten times that size."""

import statistics
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from benchmarks.harness import Figure, Trials, number
from benchmarks.processes import Measured, canita_run, canita_streams


class Case(NamedTuple):
    size: int
    """The smaller one."""
    run: Callable[[int], Measured]
    turns: int = 1
    beside: bool = False
    """For runs that need one core, and are too long for turns to cancel the machine's drift."""


def _run(clients: int, workers: int, rows: int, features: int, rounds: int) -> Measured:
    data = f"synthetic:{rows}:{features}"
    return canita_run(
        "--data", data, "--clients", clients, "--workers", workers, "--rounds", rounds
    )


def _streams(clients: int) -> Measured:
    return canita_streams(clients, 2, f"synthetic:{100 * clients}:100", "--rounds", 100)


CASES = {
    "clients": Case(1_000, lambda n: _run(n, 2, 20 * n, 100, 20)),
    # With hardly any fixed cost, these two are close to tenfold, and a single turn is too noisy.
    "connections": Case(20, _streams, turns=3),
    "processes": Case(20, lambda n: _run(n, n, 100 * n, 100, 40), turns=3),
    "features": Case(100_000, lambda d: _run(4, 2, d // 5, d, 60)),
    "rows": Case(100_000, lambda m: _run(20, 2, m, 100, 60)),
    "rounds": Case(10_000, lambda t: _run(2, 1, 100, 10, t), beside=True),
}

_ASPECTS = {
    "seconds of training": attrgetter("seconds"),
    "seconds to launch": attrgetter("launch"),
    "MiB, server": attrgetter("server_mib"),
    "MiB, largest worker": attrgetter("client_mib"),
}
_FLAT = 1.05


def measure(cases: Mapping[str, Case] | None = None) -> Iterator[Figure]:
    """These cases, or else everything."""
    if cases is None:
        yield from memory()
    for name, (size, run, turns, beside) in (cases or CASES).items():
        sizes = {"small": size, "large": 10 * size}
        runs = {key: partial(run, n) for key, n in sizes.items()}
        trials = _side_by_side(**runs) if beside else Trials(runs, turns)
        title = f"{size:,} to {10 * size:,} {name}"
        for aspect, of in _ASPECTS.items():
            note = " to ".join(number(trials.median(key, of)) for key in sizes)
            limit = _FLAT if name == "rounds" and aspect.startswith("MiB") else 10
            growth = trials.ratio("large", "small", of)
            yield Figure(f"{title}: {aspect}", growth, at_most=limit, note=note)
        cpu = 1e3 * trials.median("large", attrgetter("server_cpu"))
        yield Figure(f"{10 * size:,} {name}: server CPU a round", cpu, "ms")
        share = statistics.median(_checkpoint_share(trial["large"]) for trial in trials.results)
        yield Figure(f"{10 * size:,} {name}: checkpoints", share, "%", at_most=5)


def memory(clients: int = 12, features: int = 400_000) -> Iterator[Figure]:
    """The server's peak with five times the clients. scaffold mirrors each one's state.

    gRPC keeps a read buffer for each connection, which grows with the uploads to some megabytes.
    """
    data, sizes = f"synthetic:{100 * clients}:{features}", (clients, 5 * clients)

    def shared(n: int, *options: object) -> Measured:
        return canita_run("--data", data, "--clients", n, "--workers", 2, *options)

    def apart(n: int, *options: object) -> Measured:
        return canita_streams(n, 2, data, *options)

    for method, limit in (("fedavg", 1.25), ("scaffold", None)):
        options = ("--method", method, "--local-steps", 1, "--rounds", 3)
        for connections, run in (("two connections", shared), ("a connection each", apart)):
            few, many = (run(n, *options).server_mib for n in sizes)
            note = f"{number(few)} to {number(many)} MiB, {sizes[0]} to {sizes[1]} clients"
            yield Figure(
                f"server memory, {method}, {connections}", many / few, at_most=limit, note=note
            )


def _side_by_side(small: Callable[[], Measured], large: Callable[[], Measured]) -> Trials[Measured]:
    """Repeat the small run for as long as the large one lasts, and take its mean time."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(large)
        runs = [small()]
        while not pending.done():
            runs.append(small())
    accompanied = runs[:-1] or runs  # The last one had the machine to itself for a while.
    mean = replace(runs[0], seconds=statistics.fmean(run.seconds for run in accompanied))
    return Trials({"small": lambda: mean, "large": pending.result}, 1)


def _checkpoint_share(run: Measured) -> float:
    """Of the training time, although the first and the last checkpoint are written outside it."""
    return 100 * run.summary["checkpoint_seconds"] / run.summary["training_seconds"]
