"""The floor: bare grpcio streams that carry messages of canita's sizes and do nothing with them.

server STREAMS ROUNDS BYTES
client NUMBER WORKERS PORT BYTES [PER_ROUND DIMENSION WEIGHT FILE...]

With files, a client also takes their gradients, on average PER_ROUND times a round. Unless WORKERS
is 0, it is scheduled like one of so many workers of `canita run`.
"""

import asyncio
import itertools
import sys
import time

import grpc

from canita.local.workers import schedule_as_worker
from canita.system import client_process, loop

_OPTIONS = [("grpc.enable_http_proxy", 0)]


async def server(streams: str, rounds: str, size: str) -> None:
    request, together, clock = bytes(int(size)), asyncio.Barrier(int(streams)), []
    done = asyncio.Event()

    async def exchange(_requests, context) -> None:
        for _ in range(int(rounds) + 1):
            await context.write(request)
            await context.read()
            if await together.wait() == 0:
                clock.append(time.monotonic())
        done.set()

    methods = {"Exchange": grpc.stream_stream_rpc_method_handler(exchange)}
    listener = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("Echo", methods)])
    port = listener.add_insecure_port("127.0.0.1:0")
    await listener.start()
    print(f"port {port}", flush=True)
    await done.wait()
    await listener.stop(5)
    print(f"after {clock[-1] - clock[0]} s")


async def client(number: str, workers: str, port: str, size: str, *problem: str) -> None:
    client_process.tune()
    if int(workers):
        schedule_as_worker(int(number), int(workers))
    reply, work = bytes(int(size)), _gradients(*problem) if problem else itertools.repeat(None)
    async with grpc.aio.insecure_channel(f"127.0.0.1:{port}", _OPTIONS) as channel:
        call = channel.stream_stream("/Echo/Exchange")()
        while isinstance(await call.read(), bytes):
            next(work)
            await call.write(reply)


def _gradients(per_round: str, dimension: str, weight: str, *paths: str):
    import numpy as np

    from benchmarks.peers.gradients import Gradients
    from canita_client.data import load

    gradients = Gradients(list(map(load, paths)), int(dimension), float(weight))
    x, owed = np.full(int(dimension), 0.01), 0.0
    while True:
        gradients(x, False)
        owed += float(per_round) - 1
        if owed >= 1:  # w has moved, so its loss is needed too.
            gradients(x, True)
            owed -= 1
        yield


if __name__ == "__main__":
    loop.run({"server": server, "client": client}[sys.argv[1]](*sys.argv[2:]))
