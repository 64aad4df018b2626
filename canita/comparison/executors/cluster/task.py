"""The Dask task of one cell, in a thread of a worker.

The cell gets a process of its own, as on one machine. So it has its own signals, event loop and
interpreter lock, imports the user's files as they are now, and can be stopped or crash alone.
"""

import base64
import io
import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from distributed import Reschedule, Worker, get_worker

from canita.comparison.executors import Job, Shared
from canita.comparison.executors.cluster import process
from canita.comparison.executors.cluster.code import Files
from canita.local import dataset_pipe
from canita.local.supervisor import KILLED, POLL, Supervisor
from canita_common.errors import RunError

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
"""The worker's other threads have the other cores."""


class Result(NamedTuple):
    worker: str
    error: str | None
    files: dict[str, bytes]
    """What the cell wrote, by path within its folder."""


def parcel(shared: Shared, pickled_objects: bytes) -> bytes:
    """All that the cells have in common, as each worker gets it."""
    objects = base64.b64encode(pickled_objects).decode()
    file = io.BytesIO()
    file.write(json.dumps({"invocation": shared.invocation, "objects": objects}).encode() + b"\n")
    dataset_pipe.send(shared.data, file)
    return file.getvalue()


def parcel_key(comparison: str, worker_id: str) -> str:
    """Each worker's copy has a key of its own. Dask would drop copies of one key as spare."""
    return f"canita-data-{comparison}-{worker_id}"


def worker_name(name: object, address: str) -> str:
    return address if name == address else f"{name} ({address})"


def run_cell(comparison: str, order: str) -> Result:
    """`order` is from `write_order`. Raises RunError if another try may go better."""
    worker = get_worker()
    key = parcel_key(comparison, worker.id)
    while key not in worker.data:  # It is sent when the worker is seen to have a cell.
        _pause(worker)
    with TemporaryDirectory(prefix="canita-", dir=worker.local_directory) as scratch:
        folder, name = Path(scratch, "cell"), worker_name(worker.name, worker.address)
        with Supervisor(process.__name__, _ONE_THREAD) as supervisor:
            _start(supervisor, worker.data[key], order, folder)
            while not (ended := supervisor.results()) and not supervisor.error:
                _pause(worker)
            # A batch system that ends the worker's job signals all its processes at once.
            if supervisor.error or ended[0].error == KILLED:
                raise RunError(
                    f"{supervisor.error or KILLED} That was on the worker {name}. If memory ran "
                    "out, give the workers more of it or fewer threads."
                )
        paths = (path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        return Result(name, ended[0].error, files)


def write_order(job: Job, files: Files) -> str:
    """As text, because Dask would search a dictionary for names of tasks."""
    return json.dumps({"job": job, "files": files})


def _start(supervisor: Supervisor, parcel: bytes, order: str, folder: Path) -> None:
    file, cell = io.BytesIO(parcel), json.loads(order)
    cell["job"]["out"] = str(folder)
    supervisor.start([cell], json.loads(file.readline()), dataset_pipe.receive(file), at_once=1)


def _pause(worker: Worker) -> None:
    """Dask cannot stop a thread, so the task looks whether it is still wanted."""
    time.sleep(POLL)
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
        raise Reschedule
