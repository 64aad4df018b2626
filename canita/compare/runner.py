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
        how = job["how"] | {"link": job["how"]["link"] and Link.parse(job["how"]["link"])}
        try:
            run_local(Options(**job["options"]), data, out=Path(job["out"]), **how)
        except CanitaError as error:
            problem = str(error)
        except Exception as error:  # One cell's fault must not cost the others.
            problem = describe(error)
        print(json.dumps(problem), file=answers, flush=True)


def _listen(pipe: IO[bytes], jobs: SimpleQueue[dict[str, Any]]) -> None:
    try:
        for line in pipe:
            jobs.put(json.loads(line))
    finally:
        # The pipe closes however the parent dies, even by SIGKILL.
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
