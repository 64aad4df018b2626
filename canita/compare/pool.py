"""Processes that run cells, one after another, until told to stop.

They are plain subprocesses: forking is unsafe once gRPC has started, and `multiprocessing` would
pickle. A process gets the data and then a line of JSON per cell, and answers each with a line.
"""

import json
import os
import selectors
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any, cast

from canita import handover
from canita_client.data.dataset import Dataset

Job = Mapping[str, Any]


class _Process:
    def __init__(self) -> None:
        # In a session of its own, so that Ctrl-C reaches only us and one signal ends its clients.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "canita.compare.runner"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
        self._jobs = cast(IO[bytes], self._process.stdin)
        self.answers = cast(IO[bytes], self._process.stdout)
        self.has_data = False

    def send(self, job: Job, data: Dataset) -> None:
        with suppress(BrokenPipeError):  # Its death shows as the end of `answers`.
            if not self.has_data:
                handover.send(data, self._jobs)
                self.has_data = True
            self._jobs.write(json.dumps(job).encode() + b"\n")
            self._jobs.flush()

    def stop(self) -> int:
        if self._process.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        with suppress(BrokenPipeError):
            self._jobs.close()
        self.answers.close()
        return self._process.wait()


def run(
    jobs: Sequence[Job], data: Dataset, width: int, done: Callable[[Job, str | None], None]
) -> None:
    """Run `width` jobs at a time, and call `done` with each and its error, if it had one."""
    waiting = deque(jobs)
    started: list[_Process] = []
    with selectors.DefaultSelector() as busy:

        def assign(process: _Process) -> None:
            job = waiting.popleft()
            process.send(job, data)
            busy.register(process.answers, selectors.EVENT_READ, (process, job))

        try:
            for _ in range(min(width, len(jobs))):
                started.append(_Process())
            for process in started:
                assign(process)
            while busy.get_map():
                for key, _ in busy.select():
                    process, job = key.data
                    busy.unregister(process.answers)
                    answer = process.answers.readline()
                    done(job, json.loads(answer) if answer else _obituary(process.stop()))
                    if waiting and not answer:
                        process = _Process()
                        started.append(process)
                    if waiting:
                        assign(process)
        finally:
            for process in started:
                process.stop()


def _obituary(status: int) -> str:
    if status == -signal.SIGKILL:
        return "Its process was killed. If memory ran out, lower --jobs."
    return f"Its process ended with status {status}."
