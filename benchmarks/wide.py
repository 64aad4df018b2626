"""A million sparse features and 4 clients: rounds on a thin link, and a responsive server."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.harness import Figure, Trials
from benchmarks.processes import Group, Measured, canita_run, start_apart

DATA = "synthetic:200000:1000000"
LINK = "20Mbit,10ms"
KEEPALIVE = 0.5


def measure() -> Iterator[Figure]:
    yield from thin_link(DATA, rounds=20)
    yield from responsiveness(DATA, rounds=20)


def thin_link(data: str, rounds: int, repeats: int = 3) -> Iterator[Figure]:
    run = partial(canita_run, "--data", data, "--clients", 4, "--workers", 4, "--link", LINK)
    # The link sets the pace, and every round of gd is like the others, so a short run will do.
    cases = {
        "gd": partial(run, "--method", "gd", "--rounds", 4),
        "canita-auto": partial(run, "--method", "canita-auto", "--rounds", rounds),
    }
    trials = Trials(cases, repeats)
    for average in statistics.median, statistics.mean:
        of, kind = partial(_round, average), average.__name__
        for name in cases:
            seconds, spread = trials.median(name, of), trials.spread(name, of)
            yield Figure(f"the {kind} round of {name} on {LINK}", seconds, "s", note=spread)
        yield Figure(
            f"canita-auto / gd, {kind}", trials.ratio("canita-auto", "gd", of), at_most=0.25
        )


def _round(average: Callable[[Sequence[float]], float], measured: Measured) -> float:
    return average(measured.durations[:-1])  # The last exchange carries no gradients.


def responsiveness(data: str, rounds: int) -> Iterator[Figure]:
    """Health checks during a run of `canita`, whose server pings on a short fuse."""
    options = ("--rounds", rounds, "--keepalive", KEEPALIVE)
    with Group() as group:
        server, address = start_apart(group, 4, data, *options)
        delays = health_delays(group, address)
        group.finish()
        lost = server.log.count(" lost ")
    yield Figure("health check, median", statistics.median(delays), "ms", note=f"of {len(delays)}")
    yield Figure("health check, slowest", max(delays), "ms", at_most=1000)
    yield Figure(f"connections lost under --keepalive {KEEPALIVE}", lost, "", at_most=0)


def health_delays(group: Group, address: str) -> list[float]:
    """In milliseconds, until the server has gone. The processes are observed meanwhile."""
    delays = []
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        check = health_pb2_grpc.HealthStub(channel).Check

        def probe() -> bool:
            for process in group.processes:
                process.observe()
            start = time.monotonic()
            try:
                check(health_pb2.HealthCheckRequest(), timeout=60)
            except grpc.RpcError:  # It has gone, and `finish` will tell whether it should have.
                return True
            delays.append(1e3 * (time.monotonic() - start))
            return False

        group.wait_for(probe, every=0.02)
    return delays
