"""A cluster's workers as they come and go: each is checked, and gets the data once."""

import logging
import platform
import uuid
from collections.abc import Callable, Collection
from importlib import metadata
from pkgutil import resolve_name
from typing import Any

from distributed import Client, Future

from canita.comparison.executors.cluster.code import canita_digest
from canita.comparison.executors.cluster.task import parcel_key, worker_name
from canita_common.errors import InputError
from canita_common.plugins import describe

log = logging.getLogger("canita.comparison")


def by_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """A stand-in that imports the function only when it is called.

    So the scheduler needs no canita, and a worker that has none raises an error instead of failing
    to read its messages.
    """
    name = f"{function.__module__}:{function.__name__}"
    return lambda *arguments: resolve_name(name)(*arguments)


class Workers:
    """The data belongs to futures of the client, so Dask frees it however this process ends."""

    def __init__(self, client: Client, parcel: bytes) -> None:
        self.comparison = uuid.uuid4().hex
        self._client, self._parcel = client, parcel
        self._copies: dict[str, Future] = {}
        self._present = True
        self._failures: set[str] = set()

    def supply(self, cells: Collection[str]) -> None:
        """Send the data to each worker that has one of these tasks and lacks it. Call it often."""
        tasks = self._client.processing()
        if self._present and not tasks:
            log.warning(
                "The Dask scheduler at %s has no workers. Waiting for one: start it with "
                "`dask worker ADDRESS`, or let the batch system's queue move.",
                self._client.scheduler.address,
            )
        self._present = bool(tasks)
        # Asked by key, since `Client.who_has` raises for a future whose data is lost.
        keys = [copy.key for copy in self._copies.values()]
        holders = self._client.sync(self._client.scheduler.who_has, keys=keys) if keys else {}
        for address, copy in list(self._copies.items()):
            if address not in holders.get(copy.key, ()):
                self._copies.pop(address).release()
        busy = [address for address, own in tasks.items() if any(key in cells for key in own)]
        if lacking := [address for address in busy if address not in self._copies]:
            for address, worker_id in self.check(lacking).items():
                self._send(address, worker_id)

    def check(self, addresses: list[str] | None = None) -> dict[str, str]:
        """Raise InputError for workers with other code. Returns the ids of those that answered."""
        # Before anything else, since a function's bytecode can crash another Python.
        pythons = self._ask(platform.python_version, addresses)
        ours, faults = platform.python_version(), {}
        for address, theirs in pythons.items():
            if theirs.split(".")[:2] != ours.split(".")[:2]:
                faults[address] = f"{address} has Python {theirs}, not {ours}"
        asked = [address for address in pythons if address not in faults]
        known = self._ask(lambda dask_worker: (dask_worker.name, dask_worker.id), asked)
        versions = self._ask(metadata.version, asked, "canita")
        digests = self._ask(by_name(canita_digest), asked)
        for address in known.keys() & versions.keys() & digests.keys():
            if fault := _fault(versions[address], digests[address]):
                faults[address] = f"{worker_name(known[address][0], address)} {fault}"
        if faults:
            raise InputError(
                f"The Dask worker {'; the worker '.join(sorted(faults.values()))}. Give every "
                f"worker the same Python and canita ({metadata.version('canita')}) as this "
                "machine, and restart it."
            )
        return {address: known[address][1] for address in known if address in digests}

    def release(self) -> None:
        while self._copies:
            self._copies.popitem()[1].release()

    def _ask(
        self, function: Callable[..., Any], addresses: list[str] | None, *arguments: Any
    ) -> dict[str, Any]:
        """Each worker's answer or exception. One that cannot be reached is left out."""
        if addresses == []:
            return {}
        answers = self._client.run(function, *arguments, workers=addresses, on_error="return")
        for address in [each for each in answers if isinstance(answers[each], OSError)]:
            self._note_failure(address, answers.pop(address))
        return dict(answers)

    def _send(self, address: str, worker_id: str) -> None:
        key = parcel_key(self.comparison, worker_id)
        try:
            sent = self._client.scatter({key: self._parcel}, workers=[address], timeout=1)
        except (OSError, KeyError) as error:  # It has died, or has paused for lack of memory.
            self._note_failure(address, error)
        else:
            self._copies[address] = sent[key]

    def _note_failure(self, address: str, error: BaseException) -> None:
        if address not in self._failures:
            self._failures.add(address)
            log.warning("Cannot reach the Dask worker %s for now (%s)", address, describe(error))


def _fault(version: object, digest: object) -> str | None:
    if isinstance(version, Exception):
        return "has no canita"
    if version != (ours := metadata.version("canita")):
        return f"has canita {version}, not {ours}"
    if isinstance(digest, Exception):
        return f"cannot load canita ({describe(digest)})"
    return None if digest == canita_digest() else f"has canita {ours} with other source files"
