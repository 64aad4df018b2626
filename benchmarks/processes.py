"""Real processes for the benchmarks: starting them, reading their logs, and their peak memory."""

import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

from canita_common.errors import RunError
from canita_server.storage.folder import read_rows

ROOT = Path(__file__).parent.parent
CANITA = (sys.executable, "-m", "canita")

_PATIENCE = 900.0
"""Seconds after which a process is taken to hang."""


class Process(subprocess.Popen):
    """Runs in a session of its own, with standard output and standard error as its `log`."""

    def __init__(self, command: list[str], log: Path, env: Mapping[str, str]) -> None:
        self._log = log
        self.peaks: dict[int, float] = {}
        """The highest resident MiB seen, by process id, for it and its descendants."""
        self._clock: list[tuple[float, float]] = []
        with log.open("wb") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            super().__init__(command, cwd=ROOT, env=env, start_new_session=True, **streams)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def observe(self, descendants: bool = False) -> None:
        with suppress(OSError):
            fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
            used = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
            self._clock.append((time.monotonic(), used))
        # Not getrusage, whose peak includes that of the parent at the time of the fork.
        for pid in _session(self.pid) if descendants else [self.pid]:
            with suppress(OSError):
                if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
                    self.peaks[pid] = int(peak[1]) / 1024

    @property
    def peak(self) -> float:
        return self.peaks[self.pid]

    def cores_used(self, seconds: float) -> float:
        """On average, in so many seconds after it was first observed. NaN if that is too short."""
        seen = [sample for sample in self._clock if sample[0] <= self._clock[0][0] + seconds]
        return (seen[-1][1] - seen[0][1]) / (seen[-1][0] - seen[0][0]) if seen[1:] else math.nan


def _session(leader: int) -> list[int]:
    members = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):  # noqa: PTH208
        with suppress(OSError):
            members += [pid] * (os.getsid(pid) == leader)
    return members


class Group:
    """Processes with a scratch folder. Leaving the block ends them and removes it."""

    def __init__(self, env: Mapping[str, str] | None = None, python: Path | None = None) -> None:
        """`python` has the `canita` to run, if that is not this one."""
        self.canita = (python, "-m", "canita") if python else CANITA
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CANITA_")}
        self._env = {**inherited, "OPENBLAS_NUM_THREADS": "1", **(env or {})}
        self._scratch = tempfile.TemporaryDirectory(prefix="canita-bench-")
        self.folder = Path(self._scratch.name)
        self.processes: list[Process] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        self._scratch.cleanup()

    def start(self, *command: object) -> Process:
        log = self.folder / f"{len(self.processes)}.log"
        self.processes.append(Process(list(map(str, command)), log, self._env))
        return self.processes[-1]

    def coordinate(self, command: str, *options: object) -> Process:
        """Start `canita run` or `canita server`, whose results `summary` will read."""
        out = self.folder / "run"
        return self.start(*self.canita, command, "--no-report", "--out", out, *options)

    def summary(self) -> dict[str, Any]:
        return json.loads((self.folder / "run" / "summary.json").read_text())

    def wait_for(self, condition: Callable[[], Any], every: float) -> Any:
        """Return the first true value. Raises RunError if any process fails before."""
        deadline = time.monotonic() + _PATIENCE
        while not (value := condition()):
            for process in self.processes:
                if process.poll() or time.monotonic() > deadline:
                    raise RunError(f"{' '.join(process.args)} failed or hung:\n{process.log}")
            time.sleep(every)
        return value

    def wait_for_log(self, process: Process, pattern: str) -> re.Match[str]:
        return self.wait_for(lambda: re.search(pattern, process.log), every=0.01)

    def finish(self, descendants: bool = False) -> None:
        """Wait until the first process has succeeded, and observe all of them meanwhile."""

        def succeeded() -> bool:
            for process in self.processes:
                process.observe(descendants)
            return self.processes[0].poll() == 0

        succeeded()
        # Observing takes processor time from the run, so do it less often the more there are.
        watched = sum(len(process.peaks) for process in self.processes)
        self.wait_for(succeeded, every=0.1 + 0.02 * watched)


@dataclass(frozen=True)
class Measured:
    """One run of any system."""

    rounds: int
    seconds: float
    """From the end of the first round to the end of the last."""
    launch: float = 0.0
    """Seconds from starting the first process to the end of the first round."""
    server_mib: float = 0.0
    client_mib: float = 0.0
    """Of the largest client process."""
    summary: Mapping[str, Any] | None = None
    durations: Sequence[float] = ()
    """Of each round after the first."""
    server_cpu: float = math.nan
    """Seconds of the server's processor time in a round."""

    @property
    def rate(self) -> float:
        return self.rounds / self.seconds


def canita_run(*options: object) -> Measured:
    """`canita run` with these options."""
    with Group() as group:
        start = time.monotonic()
        run = group.coordinate("run", *options)
        return _measure(group, run, start)


def canita_apart(clients: int, data: Path | str, *options: object) -> Measured:
    """`canita server`, and a `canita client` for each client. `data` may hold {} for its rank."""
    with Group() as group:
        start = time.monotonic()
        server = start_apart(group, clients, data, *options)[0]
        return _measure(group, server, start)


def canita_streams(clients: int, processes: int, data: str, *options: object) -> Measured:
    """`canita server`, and a connection for each client from only so many processes."""
    program = (sys.executable, "-m", "benchmarks.peers.streams")
    with Group() as group:
        start = time.monotonic()
        server, address = _start_server(group, clients, *options)
        for _ in range(processes):
            group.start(*program, address, data, clients // processes)
        return _measure(group, server, start)


def start_apart(
    group: Group, clients: int, data: Path | str, *options: object
) -> tuple[Process, str]:
    """Return the server and its address."""
    server, address = _start_server(group, clients, *options)
    for rank in range(clients):
        own = str(data).format(rank)
        shard = ["--shard"] * (own == str(data))
        group.start(*group.canita, "client", "--server", address, "--data", own, *shard)
    return server, address


def _start_server(group: Group, clients: int, *options: object) -> tuple[Process, str]:
    server = group.coordinate("server", "--listen", "127.0.0.1:0", "--clients", clients, *options)
    return server, group.wait_for_log(server, r"listening on (\S+)")[1]


def _measure(group: Group, server: Process, start: float) -> Measured:
    group.wait_for_log(server, "round 0 of")
    launch = time.monotonic() - start
    group.finish(descendants=len(group.processes) == 1)
    peaks = {pid: mib for process in group.processes for pid, mib in process.peaks.items()}
    own, summary = peaks.pop(server.pid, 0.0), group.summary()
    rows = read_rows(group.folder / "run")
    durations = [row.seconds - earlier.seconds for earlier, row in pairwise(rows)]
    clients = max(peaks.values(), default=0.0)
    rounds, seconds = summary["rounds"], sum(durations)
    cpu = server.cores_used(seconds) * seconds / rounds
    return Measured(rounds, seconds, launch, own, clients, summary, durations, cpu)
