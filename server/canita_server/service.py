"""The gRPC driver: it moves bytes between streams and a `Run`, and answers health checks."""

import asyncio
import errno
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar
from urllib.parse import unquote

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from canita_common import wire
from canita_common.channel import DEFAULT_KEEPALIVE, Address, Tls, grpc_options
from canita_common.errors import InputError, RunError
from canita_server.outbox import Letter
from canita_server.roster import Peer
from canita_server.run import TICK, Run
from canita_server.sockets import SocketMeter

log = logging.getLogger("canita.server")

_T = TypeVar("_T")
_Context = grpc.aio.ServicerContext[bytes, bytes]

_HEAVY = 200_000
"""From this many clients × parameters, events run in a thread and leave the loop free."""

_GRACE = 3.0
"""Seconds for the last messages to reach the clients."""


class Service:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.address = Address("", 0)
        self._mail: dict[Peer, asyncio.Queue[bytes | None]] = {}
        self._turn = asyncio.Lock()
        self._over = asyncio.Event()
        self._crash: BaseException | None = None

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
        train: dict[str, Any] = {"Train": grpc.stream_stream_rpc_method_handler(self._train)}
        handler = grpc.method_handlers_generic_handler(wire.SERVICE, train)
        servers = [grpc.aio.server(handlers=[handler], options=grpc_options(keepalive))]
        self.address = Address(address.host, _bind(servers[0], address, tls, "--listen"))
        if health_address:
            small = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 1024)]
            servers.append(grpc.aio.server(options=small))
            _bind(servers[1], health_address, None, "--health-listen")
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

    async def _train(self, _requests: Any, context: _Context) -> None:
        address = Address.parse(unquote(context.peer().partition(":")[2]))
        self._meter.watch(address)
        mail: asyncio.Queue[bytes | None] = asyncio.Queue()
        # A task of its own, because gRPC cancels this one at any point when the peer vanishes.
        reader = asyncio.create_task(self._read(context, address, mail))
        reader.add_done_callback(self._note_crash)
        with suppress(grpc.aio.BaseError, grpc.RpcError, asyncio.InvalidStateError):
            while (data := await mail.get()) is not None:
                await context.write(data)

    async def _read(
        self, context: _Context, address: Address, mail: asyncio.Queue[bytes | None]
    ) -> None:
        peer, letters = await self._call(self._run.connect, _identity(context), str(address))
        self._mail[peer] = mail
        self._deliver(letters)
        while True:
            try:
                data = await context.read()
            except Exception:  # gRPC reports a broken stream through several private classes.
                break
            if not isinstance(data, bytes):
                break
            self._deliver(await self._call(self._run.receive, peer, data))
        self._deliver([*await self._call(self._run.disconnect, peer), (peer, None)])

    async def _call(self, event: Callable[..., _T], *arguments: Any) -> _T:
        if self._run.numbers < _HEAVY:  # It never falls, so no thread is at work.
            return event(*arguments)
        async with self._turn:
            return await asyncio.to_thread(event, *arguments)

    def _deliver(self, letters: list[Letter]) -> None:
        for peer, data in letters:
            mail = self._mail.pop(peer, None) if data is None else self._mail.get(peer)
            if mail:
                mail.put_nowait(data)
        if self._run.over:
            self._over.set()

    def _note_crash(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self._crash = task.exception()
            self._over.set()


def _identity(context: _Context) -> str:
    """The name in the peer's certificate: its common name, or else its first alternative name."""
    found = context.auth_context()
    for key in ("x509_common_name", "x509_subject_alternative_name", "x509_subject"):
        for name in filter(None, found.get(key, ())):  # A missing common name is given as empty.
            return name.decode(errors="replace")
    return ""


def _bind(server: grpc.aio.Server, address: Address, tls: Tls | None, flag: str) -> int:
    _check_free(address, flag)
    try:
        if tls is None:
            return server.add_insecure_port(str(address))
        ca, key, certificate = tls.read()
        credentials = grpc.ssl_server_credentials(
            [(key, certificate)], ca, require_client_auth=True
        )
        return server.add_secure_port(str(address), credentials)
    except RuntimeError:
        raise RunError(f"cannot listen on {address}. Choose another {flag}.") from None


def _check_free(address: Address, flag: str) -> None:
    """gRPC does not say why it cannot bind, and is content with one of a name's addresses."""
    problem, usable = "", False
    try:
        candidates = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        candidates, problem = [], "the host name is unknown"
    for family, kind, _, _, where in candidates:
        try:
            with socket.socket(family, kind) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(where)
            usable = True
        except OSError as error:
            problem = error.strerror or str(error)
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {address}: the port is already in use. Stop what is using "
                    f"it, or choose another with {flag}."
                ) from None
    if not usable:
        raise InputError(
            f"cannot listen on {address}: {problem}. Give {flag} an address of this machine."
        )
