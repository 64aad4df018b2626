"""Each cell in a process of its own, on this machine."""

import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from canita.comparison.executors import Batch, Job, Shared
from canita.local.supervisor import KILLED, POLL, Supervisor
from canita_common.errors import RunError

_MEMORY = "If memory ran out, lower --jobs."


@contextmanager
def in_processes(at_once: int, shared: Shared) -> Iterator[Batch]:
    def batch(jobs: Mapping[Path, Job]) -> Generator[tuple[Path, str | None]]:
        folders, left = list(jobs), len(jobs)
        orders = [{**jobs[folder], "out": str(folder)} for folder in folders]
        with Supervisor("canita.comparison.runner") as supervisor:
            supervisor.start(orders, shared.invocation, shared.data, at_once)
            while left:
                if error := supervisor.error:
                    raise RunError(f"the comparison stopped. {error} {_MEMORY}")
                time.sleep(POLL)
                for job, error in supervisor.results():
                    left -= 1
                    yield folders[job], f"{error} {_MEMORY}" if error == KILLED else error

    yield batch
