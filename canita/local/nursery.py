"""The parent of a local run's client processes.

It imports the libraries and receives the data once, then forks a process per worker, which starts
twenty workers as fast as one. Forking is safe here because this process never starts gRPC. A
worker that is killed is replaced, and all end when standard input closes, however the run died.
"""

import json
import logging
import os
import select
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from functools import partial
from math import inf

from canita import handover, loop
from canita.local.workers import settle, worker_name
from canita_client.connection import Route, participate
from canita_client.participant import Extensions, Holding, Participant
from canita_common.channel import LOCAL_KEEPALIVE, Address
from canita_common.errors import CanitaError

_MOST_DEATHS = 100


def main() -> int:
    logging.getLogger("canita").addHandler(logging.NullHandler())
    try:
        job = json.loads(sys.stdin.buffer.readline())
        holding = Holding(handover.receive(sys.stdin.buffer), tuple(job["sizes"]))
    except ValueError:  # The run ended before it began.
        return 0
    sys.path[:] = job["path"]
    _ = holding.fingerprint
    route = Route(Address.parse(job["server"]), keepalive=LOCAL_KEEPALIVE, reconnect_timeout=inf)

    def work(number: int) -> None:
        settle(number, len(job["counts"]))
        try:
            extensions = Extensions.load(job["loss"], job["compressor"])
        except CanitaError as error:  # There is no connection yet on which to tell the server.
            print(f"In a client process: {error}", file=sys.stderr)
            raise
        participant = Participant(holding, worker_name(number), job["counts"][number], extensions)
        loop.run(participate(participant, route))

    return _supervise([partial(work, number) for number in range(len(job["counts"]))])


def _supervise(works: list[Callable[[], None]]) -> int:
    children = {_fork(work): work for work in works}
    deaths = 0
    try:
        while children and not select.select([0], [], [], 0.1)[0]:
            while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                work, status = children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
                deaths += status < 0
                if status > 0 or deaths > _MOST_DEATHS:
                    return 1
                if status < 0:
                    children[_fork(work)] = work
        return 0
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)


def _fork(work: Callable[[], None]) -> int:
    if pid := os.fork():
        return pid
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    status = 1
    try:
        work()
        status = 0
    except CanitaError:  # The server has been told, and reports it.
        pass
    except MemoryError:
        print("A client process ran out of memory.", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(status)


if __name__ == "__main__":
    os._exit(main())
