"""A slow network on loopback: a TCP relay that throttles and delays, without root.

Each direction of each connection is a line of its own. A piece of n bytes occupies the line for
8n / rate seconds, once the pieces before it have left, and arrives half a round trip later. Only
TCP payload is charged: there are no packet headers, no losses and no slow start.
"""

import asyncio
import contextlib
import re
import select
import selectors
import socket
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from canita_common.errors import InputError

_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"
_SYNTAX = re.compile(rf"{_NUMBER}([kmg]?)bit(?:/s)?\s*,{_NUMBER}(us|ms|s)\s*", re.IGNORECASE)
_BITS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0}

_PIECE_SECONDS = 0.002
"""Bytes are relayed in pieces that take this long to send, which bounds the error in timing."""

_BACKLOG_SECONDS = 0.1
"""Read ahead by this much sending time, so the line stays busy while this thread has no core."""

_MAX_WINDOW = 2**26
"""Bytes held for one direction of one connection, however fast and long the link."""


@dataclass(frozen=True)
class Link:
    bits_per_second: float
    """In each direction, for each connection."""

    round_trip: float
    """In seconds."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read RATE,RTT, as in "1Mbit,40ms". The prefixes are decimal."""
        match = _SYNTAX.fullmatch(str(text))
        if not match:
            raise InputError(
                f"--link {text!r} is not RATE,RTT. Give the rate in bit, kbit, Mbit or Gbit (a "
                "second) and the round trip in us, ms or s, as in 1Mbit,40ms."
            )
        rate = float(match[1]) * _BITS[match[2].lower()]
        round_trip = float(match[3]) * _SECONDS[match[4].lower()]
        if not 1e3 <= rate <= 1e12:
            raise InputError(f"--link {text!r}: the rate must be from 1kbit to 1000Gbit.")
        if round_trip > 10:
            raise InputError(f"--link {text!r}: the round trip must be at most 10s.")
        return cls(rate, round_trip)


@contextlib.contextmanager
def shaped(link: Link, target_port: int) -> Iterator[int]:
    """Yield a loopback port whose connections reach 127.0.0.1:target_port through the link.

    Leaving the block cuts the connections that are still open.
    """
    stop = asyncio.Event()
    with socket.create_server(("127.0.0.1", 0), backlog=socket.SOMAXCONN) as listener:
        port = listener.getsockname()[1]
        loop = asyncio.SelectorEventLoop(_PunctualSelector())
        thread = threading.Thread(
            target=loop.run_until_complete,
            args=(_serve(link, listener, target_port, stop),),
            name="canita-link",
            daemon=True,
        )
        thread.start()
        try:
            yield port
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()
            loop.close()


class _PunctualSelector(selectors.DefaultSelector):
    """epoll rounds every wait up to a millisecond, so wait in select(), which does not."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout:
            # Some platforms' selectors have no descriptor, and select() takes none above 1023.
            with contextlib.suppress(AttributeError, ValueError):
                select.select([self.fileno()], [], [], timeout)
                timeout = 0
        return super().select(timeout)


async def _serve(
    link: Link, listener: socket.socket, target_port: int, stop: asyncio.Event
) -> None:
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    tasks: set[asyncio.Task[None]] = set()

    async def accept() -> None:
        while True:
            try:
                near, _ = await loop.sock_accept(listener)
            except OSError:  # Out of descriptors, or the caller has gone already.
                await asyncio.sleep(0.1)
                continue
            task = loop.create_task(_relay(link, near, target_port))
            tasks.add(task)
            task.add_done_callback(tasks.discard)

    tasks.add(loop.create_task(accept()))
    await stop.wait()
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def _relay(link: Link, near: socket.socket, target_port: int) -> None:
    # If the target cannot be reached, the caller sees its connection close and may try again.
    with near, contextlib.suppress(OSError), socket.socket() as far:
        for end in (near, far):
            end.setblocking(False)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(far, ("127.0.0.1", target_port))
        async with asyncio.TaskGroup() as group:
            for line in (_Line(link, near, far), _Line(link, far, near)):
                group.create_task(line.take())
                group.create_task(line.deliver())


class _Line:
    """One direction of one connection."""

    def __init__(self, link: Link, source: socket.socket, sink: socket.socket) -> None:
        self._source, self._sink = source, sink
        self._bytes_per_second = link.bits_per_second / 8
        self._delay = link.round_trip / 2
        self._piece = min(max(int(self._bytes_per_second * _PIECE_SECONDS), 16), 2**20)
        window = self._bytes_per_second * (self._delay + _BACKLOG_SECONDS)
        self._room = min(int(window), _MAX_WINDOW) + self._piece
        self._has_room = asyncio.Event()
        self._in_flight: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
        self._loop = asyncio.get_running_loop()

    async def take(self) -> None:
        """Stamp each piece with its time of arrival. An empty piece ends the stream."""
        free_at = 0.0
        while True:
            while self._room <= 0:
                self._has_room.clear()
                await self._has_room.wait()
            try:
                piece = await self._loop.sock_recv(self._source, self._piece)
            except OSError:
                piece = b""
            self._room -= len(piece)
            free_at = max(free_at, self._loop.time()) + len(piece) / self._bytes_per_second
            self._in_flight.put_nowait((free_at + self._delay, piece))
            if not piece:
                return
            await asyncio.sleep(0)  # sock_recv does not yield while data keeps coming.

    async def deliver(self) -> None:
        while True:
            arrival, piece = await self._in_flight.get()
            await asyncio.sleep(arrival - self._loop.time())
            # Bytes for a peer that has gone are dropped. The opposite direction passes on the end
            # of the connection, once it has delivered what that peer sent before.
            with contextlib.suppress(OSError):
                if piece:
                    await self._loop.sock_sendall(self._sink, piece)
                else:
                    self._sink.shutdown(socket.SHUT_WR)
            if not piece:
                return
            self._room += len(piece)
            self._has_room.set()
