"""Time to a target loss on a thin link, and what a round costs beyond its vectors.

Every client has a connection of its own. Each case runs once, and its note gives the time that the
link alone accounts for, which is over ten minutes for all of them together.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.harness import Figure
from canita.comparison.optimum import solve
from canita.local import pooled_problem, run_local
from canita.local.link import Link
from canita_client.data import load
from canita_client.data.dataset import Dataset
from canita_server.options import Options

CLIENTS, LINK, GAP = 4, Link.parse("1Mbit,40ms"), 1e-3
PROBLEMS = {"a9a": 0.0, "synthetic:40000:10000": 1e-4}
"""Data, and its --l2."""

CASES = (
    ("canita", "identity"),
    ("canita", "natural"),
    ("canita", "quant"),
    ("nesterov", "identity"),
    ("lbfgs", "identity"),
    ("canita-auto", "identity"),
    ("canita-auto", "quant"),
)
WAYS = ("up", "down")


def measure() -> Iterator[Figure]:
    yield from overheads()
    for source, l2 in PROBLEMS.items():
        yield from times(source, l2)


def overheads(rounds: int = 1000) -> Iterator[Figure]:
    """Bytes per client and round. Taking a short run from a long one leaves out the joining."""
    data = load("a9a")
    for compressor in ("identity", "randk", "natural", "quant"):
        options = Options(compressor=compressor, clients=CLIENTS)
        short, long = (_run(replace(options, rounds=n), data) for n in (1, 1 + rounds))
        for way in WAYS:
            names = [f"{kind}_bytes_{way}" for kind in ("payload", "message", "socket")]
            payload, message, socket = ((long[n] - short[n]) / rounds / CLIENTS for n in names)
            label = f"{compressor}, {way}:"
            yield Figure(f"{label} payload", payload, "B")
            yield Figure(f"{label} message beyond payload", message - payload, "B", at_most=32)
            yield Figure(f"{label} socket beyond payload", socket - payload, "B", at_most=80)


def times(source: str, l2: float) -> Iterator[Figure]:
    data, options = load(source), Options(l2=l2, clients=CLIENTS, rounds=5000)
    problem = pooled_problem(options, data)
    target = solve(problem.value_and_gradient, problem.dimension).loss + GAP
    for method, compressor in CASES:
        case = replace(options, method=method, compressor=compressor, target_loss=target)
        summary = _run(case, data, LINK)
        up, down = (summary[f"socket_bytes_{way}"] / CLIENTS for way in WAYS)
        # One exchange more than there are rounds measures the last loss.
        predicted = (summary["rounds"] + 1) * LINK.round_trip
        predicted += 8 * (up + down) / LINK.bits_per_second
        note = (
            f"{summary['rounds']:,} rounds; {up / 1e3:,.1f} kB up and {down / 1e3:,.1f} kB down "
            f"a client; {predicted:.1f} s by arithmetic"
        )
        missed = "" if summary["loss"] <= target else "TARGET NOT REACHED; "
        label = f"{source}, {method}, {compressor}"
        yield Figure(label, summary["training_seconds"], "s", note=missed + note)


def _run(options: Options, data: Dataset, link: Link | None = None) -> dict[str, Any]:
    return run_local(options, data, workers=CLIENTS, link=link).summary
