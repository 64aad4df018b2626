"""The gRPC transport of a local run: a server here, and its clients over loopback."""

import asyncio
import gc
import os
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from math import inf
from weakref import WeakSet

from canita.local.link import Link, shaped
from canita.local.supervisor import KILLED
from canita.local.workers import Workers, code_options, worker_name
from canita.system import loop
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.transport.connection import Route, participate
from canita_common.errors import CanitaError, RunError
from canita_common.extensions import Extensions
from canita_common.transport.channel import LOCAL_KEEPALIVE, Address
from canita_server.options import Options
from canita_server.run import TICK, Run
from canita_server.transport.service import Service

Clients = Callable[[Address], Awaitable[str | None]]
"""Runs the clients of the server at an address. If they cannot go on, it returns the reason."""

_RESTARTS = 100

_services = WeakSet[Service]()


def _collect_stopped_servers() -> None:
    """A stopped server is garbage with cycles, and gRPC's threads run until it is collected.

    A forked child lacks those threads, and would wait for them for ever once its own collector
    found the server.
    """
    if _services:
        gc.collect()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_collect_stopped_servers)


def drive(run: Run, clients: Clients, link: Link | None) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # A notebook's loop occupies this thread.
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(drive, run, clients, link)
            while not future.done():  # On Windows, Ctrl-C is handled only between waits.
                wait([future], TICK)
            return future.result()
    return loop.run(_serve(run, clients, link))


def in_processes(
    workers: Workers, local_data: LocalData, counts: Sequence[int], options: Options, device: str
) -> Clients:
    async def clients(server: Address) -> str:
        shared = {
            "server": str(server),
            "counts": counts,
            "sizes": local_data.sizes,
            "code": code_options(options) | {"model": options.model},
            "device": device,
        }
        jobs = list(range(len(counts)))
        await asyncio.to_thread(workers.start, jobs, shared, local_data.data, len(jobs), _RESTARTS)
        while True:
            await asyncio.sleep(TICK)
            for error in filter(None, [*(each.error for each in workers.results()), workers.error]):
                return error

    return clients


def in_this_process(
    local_data: LocalData, counts: Sequence[int], objects: Extensions, device: str
) -> Clients:
    """For a user's own objects, which could reach another process only by pickle."""
    participants = [
        Participant(local_data, worker_name(i, counts), k, objects, device=device)
        for i, k in enumerate(counts)
    ]

    async def clients(server: Address) -> str | None:
        route = Route(server, keepalive=LOCAL_KEEPALIVE, reconnect_timeout=inf)
        try:
            await asyncio.gather(*(participate(each, route) for each in participants))
        except CanitaError as error:
            return str(error)
        return None

    return clients


async def _serve(run: Run, clients: Clients, link: Link | None) -> None:
    async def run_clients(server: Address) -> None:
        reason = None
        try:
            reason = await clients(server)
        finally:
            # When memory runs out, a process gets MemoryError or is killed.
            memory = not reason or reason.startswith((KILLED, "MemoryError"))
            advice = "If memory ran out, lower --workers." if memory else None
            run.stop(RunError(" ".join(filter(None, ["a client process failed.", reason, advice]))))

    service = Service(run)
    _services.add(service)
    with ExitStack() as relay:
        async with service.listening(Address("127.0.0.1", 0), keepalive=LOCAL_KEEPALIVE):
            port = service.address.port
            port = relay.enter_context(shaped(link, port)) if link else port
            task = asyncio.ensure_future(run_clients(Address("127.0.0.1", port)))
            await service.serve()
            if task.done():
                task.result()
        task.cancel()
