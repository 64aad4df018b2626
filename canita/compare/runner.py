"""The other end of `pool`: a process that runs the cells that it is sent."""

import json
import logging
import os
import signal
import sys
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from canita import handover
from canita.link import Link
from canita.local import run_local
from canita_client.data.dataset import Dataset
from canita_common.errors import CanitaError
from canita_common.plugins import describe
from canita_server.options import Options


def main() -> None:
    # A user's own loss or compressor may print, which must not be taken for an answer.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    logging.getLogger("canita").addHandler(logging.NullHandler())
    try:
        data = handover.receive(sys.stdin.buffer)
    except ValueError:
        return
    jobs: SimpleQueue[dict[str, Any]] = SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, jobs), daemon=True).start()
    while True:
        job, problem = jobs.get(), None
        try:
            _run(Options(**job["options"]), data, Path(job["out"]), job["invocation"])
        except CanitaError as error:
            problem = str(error)
        except Exception as error:  # One cell's fault must not cost the others.
            problem = describe(error)
        print(json.dumps(problem), file=answers, flush=True)


def _run(options: Options, data: Dataset, out: Path, invocation: dict[str, Any]) -> None:
    transport, workers, link = (invocation[key] for key in ("transport", "workers", "link"))
    how = {"transport": transport, "workers": workers, "link": link and Link.parse(link)}
    run_local(options, data, out=out, invocation=invocation, **how)


def _listen(pipe: IO[bytes], jobs: SimpleQueue[dict[str, Any]]) -> None:
    try:
        for line in pipe:
            jobs.put(json.loads(line))
    finally:
        # The pipe closes however the parent dies, even by SIGKILL.
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
