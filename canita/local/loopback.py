"""The gRPC transport of a local run: a server here, and its clients over loopback."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from math import inf

from canita import loop
from canita.link import Link, shaped
from canita.local.workers import Workers, worker_name
from canita_client.connection import Route, participate
from canita_client.participant import Extensions, Holding, Participant
from canita_common.channel import LOCAL_KEEPALIVE, Address
from canita_common.errors import CanitaError, RunError
from canita_server.options import Options
from canita_server.run import TICK, Run
from canita_server.service import Service

Clients = Callable[[Address], Awaitable[None]]
"""Runs the clients of the server at an address, and returns only if they cannot go on."""


def drive(run: Run, clients: Clients, link: Link | None) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # A notebook's loop occupies this thread.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(drive, run, clients, link).result()
    return loop.run(_serve(run, clients, link))


def in_processes(
    workers: Workers, holding: Holding, counts: Sequence[int], options: Options
) -> Clients:
    async def clients(server: Address) -> None:
        job = {
            "server": str(server),
            "counts": counts,
            "sizes": holding.sizes,
            "loss": options.loss,
            "compressor": options.uplink,
        }
        await asyncio.to_thread(workers.start, job, holding.data)
        while not workers.failed:
            await asyncio.sleep(TICK)

    return clients


def in_this_process(holding: Holding, counts: Sequence[int], objects: Extensions) -> Clients:
    """For a user's own objects, which could reach another process only by pickle."""
    participants = [Participant(holding, worker_name(i), k, objects) for i, k in enumerate(counts)]

    async def clients(server: Address) -> None:
        route = Route(server, keepalive=LOCAL_KEEPALIVE, reconnect_timeout=inf)
        with suppress(CanitaError):
            await asyncio.gather(*(participate(each, route) for each in participants))

    return clients


async def _serve(run: Run, clients: Clients, link: Link | None) -> None:
    service = Service(run)
    with ExitStack() as relay:
        async with service.listening(Address("127.0.0.1", 0), keepalive=LOCAL_KEEPALIVE):
            port = service.address.port
            port = relay.enter_context(shaped(link, port)) if link else port
            task = asyncio.ensure_future(clients(Address("127.0.0.1", port)))
            lost = RunError("a client process failed. If memory ran out, lower --workers.")
            task.add_done_callback(lambda _: run.stop(lost))
            await service.serve()
            if task.done():
                task.result()
        task.cancel()
