"""The gRPC driver: it moves bytes between streams and a `Run`, and answers health checks."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import unquote

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from canita_common import wire
from canita_common.transport import heartbeat
from canita_common.transport.channel import DEFAULT_KEEPALIVE, Address, Tls, grpc_options
from canita_common.transport.heartbeat import STREAM_ERRORS, Heartbeat
from canita_server.membership.peers import Peer
from canita_server.run import TICK, Run
from canita_server.traffic.outbox import Outgoing
from canita_server.transport.binding import bind
from canita_server.transport.identity import identity
from canita_server.transport.socket_meter import SocketMeter
from canita_server.transport.write_limit import WriteLimit

log = logging.getLogger("canita.server")

_T = TypeVar("_T")
_Context = grpc.aio.ServicerContext[bytes, bytes]
_Queue = asyncio.Queue[bytes | None]
"""The messages to write to a stream. None ends it."""

_HEAVY = 200_000
"""From this many clients × parameters, events run in a thread and leave the loop free."""

_GRACE = 3.0
"""Seconds for the last messages to reach the clients."""

_SLOWEST_LINK = 500
"""Bytes a second. It bounds the wait for a client that is still receiving when the run ends."""


@dataclass
class _Connection:
    """What is known of a client's connection while its heartbeat stream is open."""

    heartbeat: Heartbeat
    unanswered: int = 0
    """The bytes sent since its last message, which may still be on their way."""


class Service:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.address = Address("", 0)
        self._keepalive = DEFAULT_KEEPALIVE
        self._queues: dict[Peer, _Queue] = {}
        self._connections: dict[str, _Connection] = {}  # By the client's address.
        self._event_lock = asyncio.Lock()
        self._write_limit: WriteLimit | None = None
        self._over = asyncio.Event()
        self._crash: BaseException | None = None
        federation = run.coordinator.admission.federation  # Set by now only in a resumed run.
        self._resumed = {place.certificate for place in federation.places} if federation else set()

    @asynccontextmanager
    async def listening(
        self,
        address: Address,
        tls: Tls | None = None,
        keepalive: float = DEFAULT_KEEPALIVE,
        health_address: Address | None = None,
    ) -> AsyncIterator[None]:
        """`health_address` offers the health service alone, in plaintext, for probes."""
        status = health.aio.HealthServicer()
        await status.set(wire.SERVICE, health_pb2.HealthCheckResponse.SERVING)
        self._keepalive = keepalive
        methods: dict[str, Any] = {
            "Train": grpc.stream_stream_rpc_method_handler(self._train),
            heartbeat.METHOD: grpc.stream_stream_rpc_method_handler(self._beat),
        }
        handler = grpc.method_handlers_generic_handler(wire.SERVICE, methods)
        servers = [grpc.aio.server(handlers=[handler], options=grpc_options(keepalive))]
        self.address = bind(servers[0], address, tls, "--listen")
        if health_address:
            small = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 1024)]
            servers.append(grpc.aio.server(options=small))
            bind(servers[1], health_address, None, "--health-listen")
        self._meter = SocketMeter(self.address.port)
        self._run.socket_bytes = self._meter.read
        try:
            for server in servers:
                health_pb2_grpc.add_HealthServicer_to_server(status, server)
                await server.start()
            log.info("listening on %s%s", self.address, " with mutual TLS" if tls else "")
            yield
        finally:
            await status.enter_graceful_shutdown()
            for connection in self._connections.values():
                connection.heartbeat.stop()
            for server in servers:
                await server.stop(_GRACE if server is servers[0] else None)
            self._meter.sweep(everything=True)

    async def serve(self) -> None:
        """Return when the run is over."""
        while not self._over.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._over.wait(), TICK)
            self._meter.sweep()
            self._deliver(await self._call(self._run.tick))
        if self._crash:
            raise self._crash
        ending = self._run.coordinator.ending
        if ending and not ending.error:
            await self._wait_for_slow_links()

    async def _wait_for_slow_links(self) -> None:
        """A straggler's Finish can queue behind a large message, so wait until it hangs up.

        It counts as alive while its heartbeats arrive, or an upload behind which they queue.
        """
        began = last_upload = time.monotonic()
        uploaded = 0

        def is_receiving(connection: _Connection) -> bool:
            now, beats = time.monotonic(), connection.heartbeat
            silence = now - max(beats.last_heard, last_upload)
            alive = silence < 3 * min(beats.interval, DEFAULT_KEEPALIVE)
            return alive and now - began + _GRACE < connection.unanswered / _SLOWEST_LINK

        while any(map(is_receiving, self._connections.values())):
            await asyncio.sleep(0.02)
            counts = self._meter.read()
            if counts and counts[0] > uploaded + _SLOWEST_LINK:  # More than answers to pings.
                uploaded, last_upload = counts[0], time.monotonic()

    async def _train(self, _requests: Any, context: _Context) -> None:
        address, queue = _address(context), _Queue()
        self._meter.watch(address)
        # A task of its own, because gRPC cancels this one at any point when the peer vanishes.
        reader = asyncio.create_task(self._read(context, address, queue))
        reader.add_done_callback(self._note_crash)
        with suppress(*STREAM_ERRORS):
            while (data := await queue.get()) is not None:
                await self._write(context, data)
                del data  # Or every idle stream would keep a message, which may be large.

    def _write(self, context: _Context, data: bytes) -> Awaitable[None]:
        """A run that fetches uploads a few at a time also writes to a few streams at a time."""
        training = self._run.coordinator.training
        if training is None or not training.settings.paced:
            return context.write(data)
        self._write_limit = self._write_limit or WriteLimit(4 * training.codec.dimension)
        return self._write_limit.write(context.write, data)

    async def _read(self, context: _Context, address: Address, queue: _Queue) -> None:
        name = identity(context.auth_context(), self._resumed)
        peer, messages = await self._call(self._run.connect, name, str(address))
        self._queues[peer] = queue
        self._deliver(messages)
        while True:
            try:
                data = await context.read()
            except Exception:  # gRPC reports a broken stream through several private classes.
                break
            if not isinstance(data, bytes):
                break
            if connection := self._connections.get(peer.address):
                connection.unanswered = 0
            self._deliver(await self._call(self._run.receive, peer, data))
            del data  # As in `_train`.
        await self._disconnect(peer)

    async def _disconnect(self, peer: Peer) -> None:
        self._deliver([*await self._call(self._run.disconnect, peer), (peer, None)])

    async def _beat(self, _requests: Any, context: _Context) -> None:
        address = str(_address(context))
        if address in self._connections:  # One heartbeat serves the whole connection.
            return
        connection = self._connections[address] = _Connection(Heartbeat(context, self._keepalive))
        try:
            dead = await connection.heartbeat.exchange()
        finally:
            self._connections.pop(address, None)
        if dead:
            for peer in (peer for peer in self._queues if peer.address == address):
                asyncio.create_task(self._disconnect(peer)).add_done_callback(self._note_crash)

    async def _call(self, event: Callable[..., _T], *arguments: Any) -> _T:
        """Call one of the run's methods, which must not overlap.

        A small run's calls need no lock, because they never yield to the event loop. They cannot
        meet a call that is still in a thread, because a run that is heavy once stays heavy.
        """
        if self._run.numbers < _HEAVY:
            return event(*arguments)
        async with self._event_lock:
            return await asyncio.to_thread(event, *arguments)

    def _deliver(self, messages: list[Outgoing]) -> None:
        for peer, data in messages:
            queue = self._queues.pop(peer, None) if data is None else self._queues.get(peer)
            if queue:
                queue.put_nowait(data)
            if data and (connection := self._connections.get(peer.address)):
                connection.unanswered += len(data)
        if self._run.over:
            self._over.set()

    def _note_crash(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self._crash = task.exception()
            self._over.set()


def _address(context: _Context) -> Address:
    return Address.parse(unquote(context.peer().partition(":")[2]))
