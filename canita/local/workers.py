"""The client processes of a local run, seen from the server's process. See `worker_process`."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from canita.local.supervisor import Supervisor
from canita.system import client_process

if TYPE_CHECKING:
    from canita_server.options import Options


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def schedule_as_worker(number: int, workers: int) -> None:
    """Tune this process as a client, and on Linux keep to one core if each worker can have one.

    A round wakes all workers together, and two would often wait for one core while another is idle.
    """
    client_process.tune()
    if sys.platform == "linux" and hasattr(os, "sched_getaffinity"):
        with suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            if len(allowed) == workers:
                os.sched_setaffinity(0, [allowed[number]])


def worker_name(number: int, counts: Sequence[int]) -> str:
    """All have one length, so that the bytes per client do not depend on the number of workers."""
    return f"worker-{number:0{len(str(sum(counts) - 1))}}"


def code_options(options: "Options") -> dict[str, str | None]:
    """The options that may name a user's own code, as keyword arguments of `Extensions.load`."""
    return {name: getattr(options, name) for name in ("loss", "compressor", "downlink", "method")}


class Workers(Supervisor):
    def __init__(self) -> None:
        super().__init__("canita.local.worker_process", {"OPENBLAS_NUM_THREADS": "1"})
