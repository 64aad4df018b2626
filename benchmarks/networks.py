"""Bytes and time to a test accuracy on Fashion-MNIST: --auto against FedAvg in float32.

Ten clients under dirichlet:0.5 take an epoch a round, in batches of 64 at the rate 0.1. Each has a
connection of its own, and bytes are the mean client's messages in both directions, from joining
until it holds the first model that reaches the accuracy. It needs the extra torch.
"""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure, cpu_seconds, spread
from benchmarks.peers.launch import flower_fedavg, install_flower
from canita.local import inprocess, run_local
from canita.local.link import Link
from canita.local.multiplexer import Multiplexer
from canita.model.scorers import scorer_for
from canita_client.data import Dataset, from_arrays
from canita_client.data.partition import partition
from canita_client.local_data import LocalData
from canita_common import draws
from canita_common.errors import RunError
from canita_common.extensions import Extensions
from canita_server.options import Options, Policy, automatic
from canita_server.results import Row
from canita_server.run import Run
from canita_server.training.state import Training
from examples import fashion

CLIENTS, PARTITION, SEEDS, MOST_ROUNDS, LINK = 10, "dirichlet:0.5", (1, 2, 3), 80, "10Mbit,20ms"
TARGETS = {
    "perceptron": (0.83, 0.85),
    "convolutional": (0.82,),
    "normalised": (0.86,),
    "deep": (0.85,),
    "patches": (0.86,),
}
"""Networks of `fashion`, and the accuracies to reach. The last had no part in tuning --auto. Its
accuracy is the highest whole percent that float32 reaches within 20 rounds under every seed.
"""


class Curve(NamedTuple):
    """With an entry for each round."""

    accuracies: list[float]
    bytes_sent: list[float]
    coding_share: float
    """Of the processor time of a round, at both ends together."""

    def rounds_to(self, target: float) -> int:
        for number, accuracy in enumerate(self.accuracies):
            if accuracy >= target:
                return number
        raise RunError(f"a run did not reach {target:.0%}, but only {max(self.accuracies):.1%}.")


class _Reached(Exception):
    pass


@cache
def training_rows() -> Dataset:
    return from_arrays(*fashion.read("train"), "Fashion-MNIST")


def options_for(network: str, seed: int, auto: bool) -> Options:
    given = {"model": f"examples.fashion:{network}", "loss": "softmax", "rounds": MOST_ROUNDS}
    given |= {"clients": CLIENTS, "partition": PARTITION, "seed": seed}
    plain = {"method": "fedavg", "lr": 0.1, "batch_size": 64, "local_epochs": 1}
    return Options(**given, **(automatic(given) if auto else plain))


def train(options: Options, target: float) -> Curve:
    """In this process, which counts the same bytes as gRPC. Each round's model is scored."""
    test = from_arrays(*fashion.read("t10k"), "test rows")
    accuracies, sent, seconds, since = [], [], [], time.process_time()

    def score(row: Row) -> None:
        nonlocal since
        seconds.append(time.process_time() - since)
        scores = scorer_for(run.model(), options.model).scores(test.features, test.source)
        accuracies.append(float(np.mean(scores.argmax(1) == test.labels)))
        sent.append((row.message_bytes_up + row.message_bytes_down) / options.clients)
        since = time.process_time()
        if accuracies[-1] >= target:
            raise _Reached

    run = Run(options, Policy(fail_fast=True), None, on_row=score)
    code = Extensions().load(model=options.model)
    with suppress(_Reached):
        inprocess.drive(run, Multiplexer(LocalData(training_rows()), [1] * options.clients, code))
    coding = _coding_seconds(run.coordinator.training)
    return Curve(accuracies, sent, coding / statistics.median(seconds[1:]))


def _coding_seconds(training: Training) -> float:
    """Of one round, if each client decodes the broadcast for itself."""
    vector, key = training.replica.point()[None], draws.keys(0, 0, np.zeros(1, np.int64), 0)
    up, down = training.codec, training.downlink.codec or training.codec

    def code() -> None:
        broadcast, _ = down.encode(vector, key)
        for _ in range(CLIENTS):
            down.decode(broadcast, key)
            up.decode(up.encode(vector, key)[0], key)

    return statistics.median(cpu_seconds(code) for _ in range(5))


def compare(network: str, plain: Sequence[Curve], auto: Sequence[Curve]) -> Iterator[Figure]:
    for target in TARGETS[network]:
        rounds = [[curve.rounds_to(target) for curve in curves] for curves in (plain, auto)]
        sizes = [[c.bytes_sent[c.rounds_to(target)] for c in curves] for curves in (plain, auto)]
        label, kilobytes = f"{network} to {target:.0%}", np.mean(sizes, axis=1) / 1e3
        note = f"{kilobytes[0]:,.0f} against {kilobytes[1]:,.1f} kB; {spread(np.divide(*sizes))}"
        yield Figure(f"{label}: fewer bytes", np.divide(*kilobytes), at_least=50, note=note)
        ratio, note = sum(rounds[1]) / sum(rounds[0]), f"{rounds[0]} against {rounds[1]}"
        yield Figure(f"{label}: more rounds", ratio, at_most=1.5, note=note)
    share = 100 * statistics.median(curve.coding_share for curve in auto)
    yield Figure(f"{network}: coding, of a round's processor time", share, "%", at_most=10)


def on_link(network: str, plain: Curve, auto: Curve) -> Iterator[Figure]:
    """The first seed again, over gRPC, for as many rounds as it needed. Two cores serve all."""
    target = TARGETS[network][0]
    for name, curve in {"float32": plain, "--auto": auto}.items():
        options = options_for(network, SEEDS[0], curve is auto)
        options, start = replace(options, rounds=curve.rounds_to(target)), time.monotonic()
        outcome = run_local(options, training_rows(), workers=CLIENTS, link=Link.parse(LINK))
        summary = outcome.summary
        sockets = (summary["socket_bytes_up"] + summary["socket_bytes_down"]) / CLIENTS / 1e3
        note = f"{time.monotonic() - start:.1f} s with launch; {sockets:,.0f} kB on a socket"
        label = f"{network} to {target:.0%} on {LINK}, {name}"
        yield Figure(label, summary["training_seconds"], "s", note=note)


def witness(network: str, plain: Curve) -> Iterator[Figure]:
    """Flower on the first seed's shards and first weights, with batches of its own."""
    target, (rows, labels) = TARGETS[network][0], fashion.read("train")
    with TemporaryDirectory() as folder:
        files = [Path(folder, f"{rank}.npz") for rank in range(CLIENTS)]
        shards = partition(training_rows().labels, CLIENTS, PARTITION, SEEDS[0])
        for file, own in zip(files, shards, strict=True):
            np.savez(file, X=rows[own], y=labels[own])
        rounds, sent = flower_fedavg(
            install_flower(), files, network, SEEDS[0], target, MOST_ROUNDS
        )
    ours = plain.rounds_to(target)
    note = (
        f"{sent / 1e3:,.0f} kB; float32 fedavg: {ours} and {plain.bytes_sent[ours] / 1e3:,.0f} kB"
    )
    yield Figure(f"{network} to {target:.0%}: Flower's FedAvg", rounds, "rounds", note=note)


def measure() -> Iterator[Figure]:
    for network, targets in TARGETS.items():
        plain, auto = (
            [train(options_for(network, seed, choice), max(targets)) for seed in SEEDS]
            for choice in (False, True)
        )
        yield from compare(network, plain, auto)
        if network == "perceptron":
            yield from on_link(network, plain[0], auto[0])
            yield from witness(network, plain[0])
