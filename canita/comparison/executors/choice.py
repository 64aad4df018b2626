"""The executor that a user's `scheduler` and `jobs` ask for."""

import logging
from contextlib import AbstractContextManager
from functools import partial
from importlib.util import find_spec

from canita.comparison.executors import Batch, Executor, Shared
from canita.comparison.executors.here import in_this_process
from canita.comparison.executors.processes import in_processes
from canita.local import cores
from canita_common.errors import InputError

log = logging.getLogger("canita.comparison")


def choose(scheduler: object = None, jobs: int | None = None) -> Executor:
    """`scheduler` is a Dask scheduler's address, a Dask client or cluster, or None for here.

    Call it before any slow work, since it refuses what cannot be used.
    """
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs must be a whole number, at least 1, not {jobs!r}.")
    if scheduler is None:
        return partial(_on_this_machine, jobs or cores())
    if not find_spec("distributed"):
        raise InputError("--scheduler needs Dask. Install canita with its extra: canita[dask].")
    from canita.comparison.executors.cluster.batches import on_cluster
    from canita.comparison.executors.cluster.connection import check_scheduler

    check_scheduler(scheduler)
    if jobs:
        log.warning("--jobs has no effect with --scheduler: each worker's thread takes one run.")
    return partial(on_cluster, scheduler)


def _on_this_machine(jobs: int, shared: Shared) -> AbstractContextManager[Batch]:
    return in_this_process(shared) if shared.objects else in_processes(jobs, shared)
