"""Time and memory with networks of 1 and 10 million parameters. It needs the extra torch.

A server and a process for each client run three rounds of five local steps, so that the time is
mostly what a round costs beside its gradients.
"""

import statistics
from collections.abc import Iterator

from benchmarks.harness import Figure, number
from benchmarks.processes import CANITA, Group
from benchmarks.wide import health_delays

_FEATURES = 1000
_FLOAT32 = ("--method", "fedavg", "--lr", 0.1, "--batch-size", 64)
CASES = (
    ("small", 4, _FLOAT32),
    ("small", 16, _FLOAT32),
    ("small", 4, ("--auto",)),
    ("large", 4, _FLOAT32),
    ("large", 4, ("--auto",)),
)


def small(hidden: int = 1000) -> object:
    from torch import nn

    return nn.Sequential(nn.Linear(_FEATURES, hidden), nn.ReLU(), nn.Linear(hidden, 1))


def large() -> object:
    return small(10_000)


def measure() -> Iterator[Figure]:
    for case in CASES:
        yield from one(*case)


def one(
    network: str, clients: int, options: tuple[object, ...], rounds: int = 3
) -> Iterator[Figure]:
    """Four processes host the clients."""
    model = ("--model", f"benchmarks.network_size:{network}")
    training = (*model, *options, "--local-steps", 5, "--rounds", rounds, "--clients", clients)
    data = ("--data", f"synthetic:{100 * clients}:{_FEATURES}", "--shard", "--count", clients // 4)
    with Group() as group:
        server = group.coordinate("server", "--listen", "127.0.0.1:0", *training)
        address = group.wait_for_log(server, r"listening on (\S+)")[1]
        sites = [
            group.start(*CANITA, "client", "--server", address, *data, *model) for _ in range(4)
        ]
        delays = health_delays(group, address)
        group.finish()
        summary = group.summary()
    d, kind = summary["dimension"], "--auto" if "--auto" in options else "float32"
    label, sent = f"{d / 1e6:.0f} million, {clients} clients, {kind}:", summary["per_client"]
    note = f"{number((sent['payload_bytes_up'] + sent['payload_bytes_down']) / rounds / 1e3)} kB"
    yield Figure(f"{label} a round", summary["training_seconds"] / rounds, "s", note=note)
    yield Figure(f"{label} server", server.peak, "MiB")
    yield Figure(f"{label} largest client", max(site.peak for site in sites), "MiB")
    note = f"median {number(statistics.median(delays))} ms"
    yield Figure(f"{label} slowest health check", max(delays), "ms", at_most=1000, note=note)
