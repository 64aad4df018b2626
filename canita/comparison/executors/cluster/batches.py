"""Sends cells to a Dask cluster, and writes their results into their folders."""

import asyncio
import shutil
import time
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent import futures
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from canita.comparison.executors import Batch, Job, Shared
from canita.comparison.executors.cluster import task
from canita.comparison.executors.cluster.code import UsersCode
from canita.comparison.executors.cluster.connection import asking, connected
from canita.comparison.executors.cluster.process import UNFIT
from canita.comparison.executors.cluster.workers import Workers, by_name
from canita.report import files
from canita_common.errors import CanitaError, InputError, RunError
from canita_common.plugins import describe

_POLL = 0.2
"""Seconds between looks at the workers."""

_RETRIES = 2
"""For a cell whose process was killed while its worker lived. Dask retries if the worker dies."""


@contextmanager
def on_cluster(scheduler: object, shared: Shared) -> Iterator[Batch]:
    """Entering waits until a worker is free."""
    code = UsersCode(shared.objects)
    with connected(scheduler) as client:
        workers = Workers(client, task.parcel(shared, code.pickled))

        def batch(jobs: Mapping[Path, Job]) -> Generator[tuple[Path, str | None]]:
            orders = {path: task.write_order(job, code.files(job)) for path, job in jobs.items()}
            return _run_batch(client, workers, orders)

        try:
            _wait_for_a_worker(client, workers)
            yield batch
        finally:
            workers.release()


def _wait_for_a_worker(client: Client, workers: Workers) -> None:
    with asking(client):
        workers.check()
        nothing = client.submit(int, pure=False)  # A cluster that adapts starts none without work.
    try:
        while not nothing.done():
            with asking(client):
                workers.supply(())
            time.sleep(_POLL / 4)
    finally:
        nothing.release()


def _run_batch(
    client: Client, workers: Workers, orders: Mapping[Path, str]
) -> Generator[tuple[Path, str | None]]:
    # Dask blames a worker's death on all its tasks. So those that it gives up get a turn alone.
    suspects = []
    with closing(_outcomes(client, workers, orders)) as outcomes:
        for folder, outcome in outcomes:
            if isinstance(outcome, KilledWorker):
                suspects.append(folder)
            else:
                yield folder, _conclude(folder, outcome)
    for folder in suspects:
        ((_, outcome),) = _outcomes(client, workers, {folder: orders[folder]})
        yield folder, _conclude(folder, outcome)


def _outcomes(
    client: Client, workers: Workers, orders: Mapping[Path, str]
) -> Generator[tuple[Path, task.Result | BaseException]]:
    """Closing the generator cancels the tasks that are left."""
    run_cell = by_name(task.run_cell)
    pending: dict[futures.Future[Any], tuple[Path, Future]] = {}
    try:
        with asking(client):
            for folder, order in orders.items():
                cell = client.submit(
                    *(run_cell, workers.comparison, order),
                    key=f"canita-cell-{uuid.uuid4().hex}",
                    priority=-len(pending),  # In their order, as on one machine.
                    retries=_RETRIES,
                )
                pending[_fetching(client, cell)] = folder, cell
        while pending:
            ended, _ = futures.wait(pending, _POLL, futures.FIRST_COMPLETED)
            with asking(client):
                if any(isinstance(each.result(), BaseException) for each in ended):
                    workers.check()  # A late worker without canita fails before it is seen.
                workers.supply({cell.key for _, cell in pending.values()})
            for each in [each for each in pending if each in ended]:
                folder, cell = pending.pop(each)
                cell.release()
                yield folder, each.result()
    finally:
        for _, cell in pending.values():
            cell.release()


def _fetching(client: Client, cell: Future) -> futures.Future[Any]:
    """The task's result or exception, fetched in the client's own thread.

    A result that is lost with its worker is computed again, by a worker that may need the data.
    So the thread that sends the data must never wait for a result.
    """

    async def fetch() -> Any:
        try:
            return await client.gather(cell, asynchronous=True)
        except (Exception, asyncio.CancelledError) as error:
            return error

    return asyncio.run_coroutine_threadsafe(fetch(), client.loop.asyncio_loop)


def _conclude(folder: Path, outcome: task.Result | BaseException) -> str | None:
    """Keep the cell's files and return its error. Raises if no other cell should start."""
    if isinstance(outcome, KilledWorker):
        return (
            f"Each worker that ran it died, the last at {outcome.last_worker.address}. "
            "If memory ran out, give the workers more."
        )
    if isinstance(outcome, futures.CancelledError | asyncio.CancelledError):
        raise RunError("the Dask cluster cancelled the runs, as it does when it is restarted.")
    if isinstance(outcome, BaseException):
        return str(outcome) if isinstance(outcome, CanitaError) else describe(outcome)
    if outcome.error and outcome.error.startswith(UNFIT):
        raise InputError(
            f"The Dask worker {outcome.worker} cannot run your code. "
            + outcome.error.removeprefix(UNFIT)
        )
    if outcome.files:
        _store(folder, outcome.files)
    return outcome.error


def _store(folder: Path, contents: Mapping[str, bytes]) -> None:
    """The folder appears whole or not at all."""
    partial = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    try:
        for name, content in contents.items():
            files.write(partial / name, content)
        shutil.rmtree(folder, ignore_errors=True)
        partial.rename(folder)
    except OSError as error:
        raise RunError(f"Cannot write {folder}: {error.strerror}.") from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
