"""The client processes of a local run, seen from the server's process. See `nursery`."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, TYPE_CHECKING, Any, Self, cast

if TYPE_CHECKING:
    from canita_client.data.dataset import Dataset


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def settle(number: int, workers: int) -> None:
    """Ask Linux to schedule this process as one of so many workers. Call it before threads start.

    Workers are woken together. Left alone, the first to wake often stops the server from writing
    to the rest, or two wait for one core while another is idle, which costs a tenth of a round.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            if len(allowed) == workers:
                os.sched_setaffinity(0, [allowed[number]])
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def worker_name(number: int) -> str:
    return f"worker-{number}"


class Workers:
    """Create it early: its imports then overlap with whatever comes before `start`."""

    def __init__(self) -> None:
        # In a group of its own, so that Ctrl-C reaches only us and one signal ends all of it.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "canita.local.nursery"],
            stdin=subprocess.PIPE,
            process_group=0,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self._pipe = cast(IO[bytes], self._process.stdin)
        self._started = False

    def start(self, job: Mapping[str, Any], data: "Dataset") -> None:
        from canita import handover

        self._started = True
        with suppress(BrokenPipeError):  # Its death shows in `failed`.
            self._pipe.write(json.dumps({**job, "path": list(map(str, sys.path))}).encode() + b"\n")
            handover.send(data, self._pipe)
            self._pipe.flush()

    @property
    def failed(self) -> bool:
        return self._process.poll() not in (None, 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(BrokenPipeError):
            self._pipe.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2 * self._started)  # It reaps its children when the pipe closes.
        if self._process.returncode != 0:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
