"""The client processes of a local run, seen from the server's process. See `worker_process`."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from canita.local.supervisor import Supervisor

if TYPE_CHECKING:
    from canita_server.options import Options


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def schedule_as_worker(number: int, workers: int) -> None:
    """On Linux, run as a batch job, and keep to one core if there is one for each worker.

    Threads that have started already are not affected. A round wakes all workers together.
    Without this, the first to wake often takes the core of the server before it has written to
    the rest, or two wait for one core while another is idle, which costs a tenth of a round.
    """
    if sys.platform == "linux" and hasattr(os, "sched_getaffinity"):
        with suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            if len(allowed) == workers:
                os.sched_setaffinity(0, [allowed[number]])
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def worker_name(number: int, counts: Sequence[int]) -> str:
    """All have one length, so that the bytes per client do not depend on the number of workers."""
    return f"worker-{number:0{len(str(sum(counts) - 1))}}"


def code_options(options: "Options") -> dict[str, str | None]:
    """The options that may name a user's own code, as keyword arguments of `Extensions.load`."""
    return {name: getattr(options, name) for name in ("loss", "compressor", "downlink", "method")}


class Workers(Supervisor):
    def __init__(self) -> None:
        super().__init__("canita.local.worker_process", {"OPENBLAS_NUM_THREADS": "1"})
