"""Runs jobs on one data set, each in a process of its own, and leaves no process behind.

The caller starts one supervisor process and pipes it the jobs and the data, without pickle. On
Linux the supervisor then forks for each job, which starts twenty as fast as one, and is safe
because it never starts gRPC. Elsewhere each job gets a new interpreter and a copy of the data.
Every process ends when the pipe from its parent closes, which happens however the parent dies.

A job is a value that JSON can hold. The code for it is in a module that defines
`prepare(shared, data)`, which returns the function to call with each job.
"""

import importlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, TYPE_CHECKING, Any, NamedTuple, NoReturn, Self, cast

from canita_common.errors import CanitaError
from canita_common.plugins import describe

if TYPE_CHECKING:
    from canita_client.data.dataset import Dataset

POLL = 0.05
"""Seconds between checks for ended processes. Ctrl-C cannot end a blocking wait on Windows."""

KILLED = "Its process was killed."
"""The error of a job that got SIGKILL, which is what Linux sends when memory runs out."""

_FAILED = 70
"""The exit status of a job that raised an exception."""


class JobResult(NamedTuple):
    job: int
    """Its position in the list of jobs."""
    error: str | None


class Supervisor:
    """Create it early: the import of `module` then overlaps with whatever precedes `start`."""

    def __init__(self, module: str, env: Mapping[str, str] | None = None) -> None:
        self._process = _spawn("supervisor", module, subprocess.PIPE, {**os.environ, **(env or {})})
        self._results: SimpleQueue[JobResult] = SimpleQueue()
        self._reader = threading.Thread(target=self._read_results, daemon=True)
        self._reader.start()
        self._started = False

    def start(
        self, jobs: Sequence[Any], shared: Any, data: "Dataset", at_once: int, restarts: int = 0
    ) -> None:
        """A job whose process is killed starts again, up to `restarts` times over all jobs."""
        self._started = True
        order = {"jobs": jobs, "shared": shared, "at_once": at_once, "restarts": restarts}
        _send(self._process, order | {"path": list(map(str, sys.path))}, data)

    def results(self) -> list[JobResult]:
        """Of the jobs that have ended since the last call. It does not wait."""
        return [self._results.get() for _ in range(self._results.qsize())]

    @property
    def error(self) -> str | None:
        """Why the supervisor itself has ended, if it has. No more jobs will then."""
        return None if (status := self._process.poll()) is None else _explain(status)

    def _read_results(self) -> None:
        errors: dict[int, str] = {}
        with cast(IO[bytes], self._process.stdout) as pipe:
            for line in pipe:
                with suppress(ValueError, TypeError):  # A start-up script of Python may print.
                    job, news = json.loads(line)
                    if isinstance(news, str):  # From the job. Its exit status follows.
                        errors[job] = news
                    else:
                        error = errors.pop(job, _explain(news)) if news else None
                        self._results.put(JobResult(job, error))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with suppress(OSError):
                cast(IO[bytes], self._process.stdin).close()
            with suppress(subprocess.TimeoutExpired):  # It ends its jobs when the pipe closes.
                self._process.wait(2 if self._started else 0)
        finally:
            self._process.kill()
            _kill_group(self._process.pid)
            self._process.wait()


def _spawn(
    role: str, module: str, stdout: int, env: Mapping[str, str] | None = None
) -> subprocess.Popen[bytes]:
    """A new interpreter that Ctrl-C does not reach.

    A fork beside gRPC's threads can abort or hang. Popen avoids it, by using posix_spawn, only
    if it need not close descriptors, change the folder or make a process group.
    """
    command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()", role, module]
    start: Callable[..., subprocess.Popen[Any]] = partial(
        subprocess.Popen, command, stdin=subprocess.PIPE, stdout=stdout, env=env
    )
    if not hasattr(signal, "pthread_sigmask"):
        return start(creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0))
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # The child inherits this.
    try:
        return start(close_fds=False)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _send(process: subprocess.Popen[bytes], order: Mapping[str, Any], data: "Dataset") -> None:
    from canita.local import dataset_pipe

    pipe = cast(IO[bytes], process.stdin)
    with suppress(OSError):  # The process has died, and its exit status will say so.
        pipe.write(json.dumps(order).encode() + b"\n")
        dataset_pipe.send(data, pipe)
        pipe.flush()


def _kill_group(leader: int) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _was_killed(status: int) -> bool:
    # On Windows, a process that is killed gets whatever status its killer chooses.
    return status not in (0, _FAILED) if sys.platform == "win32" else status < 0


def _explain(status: int) -> str:
    return KILLED if status == -9 else f"Its process ended with status {status}."


# The rest runs in the supervisor and in the jobs' processes.


def main() -> None:
    from canita.local import dataset_pipe

    role, module = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if role == "supervisor" and hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # So that one signal ends the jobs and whatever they have started.
    # The pipes leave the standard streams, where users' code may print or read. On Windows,
    # loading SciPy also hangs while another thread waits on standard input.
    nothing, orders, reports = os.open(os.devnull, os.O_RDWR), os.dup(0), os.dup(1)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    logging.getLogger("canita").addHandler(logging.NullHandler())
    prepare = importlib.import_module(module).prepare
    try:
        with os.fdopen(orders, "rb", closefd=False) as pipe:
            order, data = json.loads(pipe.readline()), dataset_pipe.receive(pipe)
    except ValueError:  # The parent ended before it had sent everything.
        return
    sys.path[:] = order["path"]
    work = prepare(order["shared"], data)

    def run(job: int) -> NoReturn:
        _run_job(partial(work, order["jobs"][job]), job, orders, reports)

    def start(jobs: Sequence[int]) -> Sequence["_Process"]:
        # On macOS, system libraries that NumPy loads do not survive a fork.
        if sys.platform == "linux" and hasattr(os, "fork"):
            return [_Fork(partial(run, job)) for job in jobs]
        processes = [_spawn("job", module, reports) for _ in jobs]
        for job, process in zip(jobs, processes, strict=True):
            _send(process, order | {"job": job}, data)
        return processes

    if role == "job":
        run(order["job"])
    _supervise(order, start, orders, reports)


def _supervise(
    order: Mapping[str, Any],
    start: Callable[[Sequence[int]], Sequence["_Process"]],
    orders: int,
    reports: int,
) -> NoReturn:
    waiting, restarts = deque(range(len(order["jobs"]))), order["restarts"]
    running: dict[int, _Process] = {}
    watcher = threading.Thread(target=os.read, args=(orders, 1), daemon=True)
    watcher.start()
    try:
        while watcher.is_alive():
            for job, process in list(running.items()):
                if (status := process.poll()) is not None:
                    del running[job]
                    if _was_killed(status) and restarts:
                        restarts -= 1
                        waiting.append(job)
                    else:
                        _report(reports, job, status)
            room = min(order["at_once"] - len(running), len(waiting))
            jobs = [waiting.popleft() for _ in range(room)]
            running.update(zip(jobs, start(jobs), strict=True))
            watcher.join(POLL)
    except OSError as error:
        print(f"Cannot start a process: {error.strerror}.", file=sys.stderr, flush=True)
        os._exit(_FAILED)
    for process in running.values():
        process.kill()
    for process in running.values():
        process.wait()
    _kill_group(os.getpid())
    os._exit(0)


def _run_job(work: Callable[[], None], job: int, orders: int, reports: int) -> NoReturn:
    status = _FAILED
    try:
        threading.Thread(target=lambda: (os.read(orders, 1), os._exit(0)), daemon=True).start()
        work()
        status = 0
    except (Exception, SystemExit) as error:
        text = str(error) if isinstance(error, CanitaError) else describe(error)
        _report(reports, job, text[:1000])  # Short writes to one pipe do not interleave.
    finally:
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
        os._exit(status)


def _report(reports: int, job: int, news: str | int) -> None:
    with suppress(OSError):  # The caller has died, and this process is about to end.
        os.write(reports, f"\n{json.dumps([job, news])}\n".encode())


class _Fork:
    """A forked process, with the methods of Popen that the supervisor calls."""

    def __init__(self, run: Callable[[], NoReturn]) -> None:
        # Python warns of forks beside threads. The only other thread here holds no lock.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if not self._pid:
            run()

    def poll(self) -> int | None:
        ended, status = os.waitpid(self._pid, os.WNOHANG)
        return os.waitstatus_to_exitcode(status) if ended else None

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> None:
        os.waitpid(self._pid, 0)


_Process = _Fork | subprocess.Popen[bytes]
