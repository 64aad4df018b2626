"""A real Dask scheduler and workers on loopback, started by the guide's commands."""

import os
import sys
import sysconfig
from pathlib import Path

import psutil
from distributed import Client

from tests.docs.pages import shell_lines
from tests.support.processes import Process, wait_for


def _from_the_guide(role):
    lines = shell_lines("guides/clusters.md")
    (words,) = (line for line in lines if line[:2] == ["dask", role])
    return [word for word in words if word != "&" and not word.startswith("tcp://")]


class Cluster:
    """Each process has a folder of its own, which holds neither data nor results.

    The scheduler runs without canita.
    """

    def __init__(self, home, allowed_failures=3):
        self._home, self._started, self._workers = home, [], []
        (home / "libraries").mkdir()
        for library in Path(sysconfig.get_path("purelib")).iterdir():
            if "canita" not in library.name:
                (home / "libraries" / library.name).symlink_to(library)
        env = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": str(allowed_failures)}
        self.scheduler = self._start("scheduler", ["--port", "0"], "scheduler", env, canita=False)
        self.address = self.scheduler.wait_for_log(r"Scheduler at:\s+(\S+)")[1]
        self.client = Client(self.address, set_as_default=False)

    def add_worker(self, name, files=(), env=None, threads=2, nanny=False, canita=True):
        """`files` are the names and texts of those in its folder. A nanny restarts a dead one."""
        words = [self.address, "--name", name, "--nthreads", str(threads), "--memory-limit", "0"]
        words += ["--nanny" if nanny else "--no-nanny"]
        worker = self._start("worker", words, name, env, dict(files), canita)
        self._workers.append(worker)
        worker.wait_for_log("Registered to")
        return worker

    def remove_workers(self):
        while self._workers:
            _kill(self._workers.pop())
        wait_for(lambda: not self.client.nthreads(), "the workers to be gone")

    def copies_sent(self):
        """How often any client has sent data to a worker, or a worker has to another."""
        events = [event for _, event in self.client.get_events("all")]
        passed = self.client.run(lambda dask_worker: len(dask_worker.transfer_incoming_log))
        return sum(event["action"] == "scatter" for event in events) + sum(passed.values())

    def tasks(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))

    def listening(self):
        """The hosts to which the cluster's ports are bound."""
        alive = (psutil.Process(each.pid) for each in self._started if each.poll() is None)
        family = [each for one in alive for each in (one, *one.children(recursive=True))]
        sockets = (socket for process in family for socket in process.net_connections("tcp"))
        return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}

    def _start(self, role, words, name, env, files=None, canita=True):
        folder = self._home / f"{name}-{len(self._started)}"
        folder.mkdir()
        for file, text in (files or {}).items():
            (folder / file).write_text(text, "utf-8")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("CANITA_", "DASK_"))}
        own = {"DASK_TEMPORARY_DIRECTORY": str(folder), **(env or {})}
        own |= {} if canita else {"PYTHONPATH": str(self._home / "libraries")}
        python = [sys.executable] if canita else [sys.executable, "-S"]
        command = [*python, "-m", *_from_the_guide(role), *words]
        process = Process(command, folder.with_suffix(".log"), cwd=folder, env=inherited | own)
        self._started.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        for process in self._started:
            _kill(process)


def _kill(process):
    """With a nanny's worker. The processes of cells must end by themselves."""
    if process.poll() is None:
        children = psutil.Process(process.pid).children() if "--nanny" in process.args else []
        process.kill()
        for child in children:
            if child.is_running():
                child.kill()
    process.wait()
