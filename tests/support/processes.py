"""Real `canita` processes, with their logs in files, and the run folders that they write."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

PATIENCE = 120
"""Seconds. Only a failing test waits this long."""


def wait_for(condition, what="a condition", seconds=PATIENCE):
    """Return the first true value of `condition()`. `what` may be a function."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out: {what() if callable(what) else what}"
        time.sleep(0.02)
    return value


def free_port():
    """Nothing listens there, and for a minute the system gives it to nobody who asks for any port.

    A closed connection lingers on it, which does not hinder a server that asks for it by number.
    """
    with (
        socket.create_server(("127.0.0.1", 0)) as probe,
        socket.create_connection(probe.getsockname()),
    ):
        probe.accept()[0].close()
        return probe.getsockname()[1]


class Process(subprocess.Popen):
    """Standard output and standard error together are its `log`."""

    def __init__(self, command, log_path, **settings):
        # It would run gRPC's fork handlers, which now and then abort the child: grpc/grpc#43055.
        assert "preexec_fn" not in settings, "prepare the process with a command in `prefix`"
        self._log_path = log_path
        with log_path.open("wb") as file:
            super().__init__(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **settings
            )

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    def wait_for_log(self, pattern):
        """Return the match, as soon as the log has one."""

        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, f"it ended without logging {pattern!r}:\n{self.log}"
            return match

        return wait_for(found, lambda: f"no {pattern!r} in:\n{self.log}")

    @property
    def address(self):
        """A server's HOST:PORT."""
        return self.wait_for_log(r"listening on (\S+)")[1]

    def finish(self, status=0):
        """Wait for that exit status, without a traceback, and return the log."""
        wait_for(lambda: self.poll() is not None, lambda: f"it is still running:\n{self.log}")
        assert self.returncode == status, f"exit status {self.returncode}:\n{self.log}"
        assert "Traceback" not in self.log, self.log
        return self.log


class Launcher:
    """Starts commands in one folder, and kills what is left of them."""

    def __init__(self, folder):
        self.folder, self._started = Path(folder), []

    def start(self, *arguments, env=None, prefix=(), **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("CANITA_")}
        process = Process(
            [*prefix, sys.executable, "-m", "canita", *map(str, arguments)],
            self.folder / f"process-{len(self._started)}.log",
            cwd=self.folder,
            env={**inherited, **(env or {})},
            **settings,
        )
        self._started.append(process)
        return process

    def __call__(self, *arguments, status=0, **settings):
        """Run a command to its end, and return its log."""
        return self.start(*arguments, **settings).finish(status)

    def server(self, *arguments, listen=None, **settings):
        listen = listen or f"127.0.0.1:{free_port()}"  # Still free if the test starts it again.
        return self.start("server", "--listen", listen, "--no-report", *arguments, **settings)

    def client(self, address, *arguments, **settings):
        return self.start("client", "--server", address, *arguments, **settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def metrics(folder):
    """The columns of metrics.csv, by name."""
    return np.genfromtxt(Path(folder) / "metrics.csv", delimiter=",", names=True, ndmin=1)


def rounds_done(folder):
    """The rows that metrics.csv has so far."""
    path = Path(folder) / "metrics.csv"
    return max(0, path.read_bytes().count(b"\n") - 1) if path.exists() else 0


def model_bits(folder):
    """Equal for two runs only if their models are, bit for bit."""
    with np.load(Path(folder) / "model.npz") as model:
        return model["coef"].tobytes() + model["intercept"].tobytes()


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return state.strip()[:1] not in (b"", b"Z")
