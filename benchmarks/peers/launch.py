"""Runs Flower and the bare echo on the shards that canita gets."""

import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from benchmarks.peers.gradients import Gradients
from benchmarks.processes import ROOT, Group, Measured
from canita.tools.split import split
from canita_client.data import ReadOptions, load
from canita_client.objective.alignment import own_shape
from canita_client.objective.matvec import Matvec
from canita_common.errors import RunError
from canita_common.methods.canita import Schedule

FLOWER = "flwr==1.42.0"

_STEP = 0.1
_FLOWER_SETTINGS = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_LOG_LEVEL": "ERROR",  # Its lines for each round would slow it down.
    "no_grpc_proxy": "127.0.0.1",
    "PYTHONPATH": f"{ROOT / 'common'}:{ROOT / 'client'}",
}


@dataclass(frozen=True)
class Shards:
    files: list[Path]
    dimension: int
    weight: float

    @classmethod
    def write(cls, source: Path, clients: int, folder: Path) -> Self:
        rows = split(str(source), ReadOptions(), folder, clients, "contiguous", 0)
        dimension = own_shape(load(str(source)), "logistic").features
        return cls(list(rows), dimension, clients / sum(rows.values()))

    def gradients(self, products: type = Matvec) -> Gradients:
        shards = [load(str(file)) for file in self.files]
        return Gradients(shards, self.dimension, self.weight, products)


def install_flower() -> Path:
    """Flower pins an older protobuf, so it gets an environment of its own. Returns its Python."""
    home = ROOT / ".venv-flower"
    python, stamp = home / "bin" / "python", home / ".installed"
    wanted = [FLOWER, *(f"{name}=={version(name)}" for name in ("grpcio", "numpy", "scipy"))]
    if not (stamp.exists() and stamp.read_text().split() == wanted):
        make = [sys.executable, "-m", "venv", home]
        for command in make, [python, "-m", "pip", "install", "--quiet", *wanted]:
            if subprocess.run(command, check=False).returncode:
                raise RunError(f"could not install {FLOWER} into {home}. See the lines above.")
        stamp.write_text("\n".join(wanted))
    return python


def flower(python: Path, shards: Shards, rounds: int) -> Measured:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    program, d = (python, "-m", "benchmarks.peers.flower"), shards.dimension
    with Group(_FLOWER_SETTINGS) as group:
        start = time.monotonic()
        server = group.start(*program, "server", port, len(shards.files), d, rounds, _STEP)
        clients = [group.start(*program, "client", port, d, shards.weight, f) for f in shards.files]
        group.wait_for_log(server, "first round")
        launch = time.monotonic() - start
        group.finish()
        loss, seconds = map(float, group.wait_for_log(server, r"loss (\S+) after (\S+) s").groups())
    if not np.isclose(loss, _descend(shards, rounds), rtol=1e-9):
        raise RunError(f"Flower ended at the loss {loss}, where gradient descent does not.")
    return Measured(rounds, seconds, launch, server.peak, max(client.peak for client in clients))


def flower_fedavg(
    python: Path, files: Sequence[Path], network: str, seed: int, target: float, most_rounds: int
) -> tuple[int, int]:
    """Its rounds, and a client's bytes, to a test accuracy. It borrows this environment's torch."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # Last on the path, so that Flower's own protobuf comes first.
    start = (
        f"import runpy, sys; sys.path.append({sysconfig.get_path('platlib')!r}); "
        "runpy.run_module('benchmarks.peers.flower_fedavg', run_name='__main__')"
    )
    with Group(_FLOWER_SETTINGS) as group:
        task = (len(files), network, seed, target, most_rounds)
        server = group.start(python, "-c", start, "server", port, *task)
        for file in files:
            group.start(python, "-c", start, "client", port, network, file)
        found = group.wait_for_log(server, r"reached in (\d+) rounds and (\d+) bytes")
    return int(found[1]), int(found[2])


def _descend(shards: Shards, rounds: int) -> float:
    gradients, x = shards.gradients(), np.zeros(shards.dimension)
    for _ in range(rounds):
        x -= _STEP * gradients(x, False)[1].mean(axis=0)
    return gradients(x, True)[0].mean()


def echo(like: Mapping[str, Any], shards: Shards | None, settled: bool = False) -> Measured:
    """With the streams, rounds and message sizes in the summary of a run of `canita`.

    `settled` clients ask for the scheduling that the workers of `canita run` have.
    """
    streams, rounds = like["connections"], like["rounds"]
    up, down = (like[f"message_bytes_{way}"] // (rounds * streams) for way in ("up", "down"))
    per_round = 1 + Schedule(like["omega"], like["clients"], like["smoothness"]).p
    program = (sys.executable, "-m", "benchmarks.peers.echo")
    workers = streams * settled
    with Group() as group:
        server = group.start(*program, "server", streams, rounds, down)
        port = group.wait_for_log(server, r"port (\d+)\n")[1]
        for i in range(streams):
            work = shards and (
                per_round,
                shards.dimension,
                shards.weight,
                *shards.files[i::streams],
            )
            group.start(*program, "client", i, workers, port, up, *work or ())
        group.finish()
        return Measured(rounds, float(group.wait_for_log(server, r"after (\S+) s")[1]))
