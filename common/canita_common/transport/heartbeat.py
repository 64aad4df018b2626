"""Heartbeats, which keep gRPC from taking a slow connection for a dead one.

gRPC pings a peer from which it has read nothing for a while, and drops it unless the answer comes
in time. But whoever sends a large message reads nothing meanwhile, and its ping queues behind that
message, on a thin link for minutes. No time limit suits both that and a dead peer.

So each end also sends a small beat at every interval, on a second stream of the same connection.
The receiver of a large message then reads the message, its sender reads beats, and neither pings.
Pings are left to tell a dead peer from one that is too busy to beat, or too old to know how.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any, Protocol

import grpc
from google.protobuf.message import DecodeError

from canita_common.stubs.federation_pb2 import Beat
from canita_common.transport.channel import SHORTEST_KEEPALIVE, SILENT_INTERVALS

METHOD = "Heartbeat"

STREAM_ERRORS = (grpc.aio.BaseError, grpc.RpcError, asyncio.InvalidStateError)
"""What gRPC raises when a stream is used after it has broken or ended."""


class Stream(Protocol):
    """A client's call, or a server's context."""

    async def read(self) -> Any: ...

    async def write(self, message: bytes, /) -> None: ...


class Heartbeat:
    """One end of a heartbeat stream. Each beat holds its sender's interval in milliseconds."""

    def __init__(self, stream: Stream, keepalive: float) -> None:
        self._stream, self._keepalive = stream, keepalive
        self._beat = Beat(interval_ms=round(1000 * keepalive)).SerializeToString()
        self.interval = keepalive
        """Seconds between beats: the shorter of the two ends' keepalives."""
        self.last_heard = time.monotonic()
        self._listening: asyncio.Task[None] | None = None

    def stop(self) -> None:
        if self._listening:
            self._listening.cancel()

    async def exchange(self) -> bool:
        """Beat until the stream ends. Return True if instead the peer is found to be dead."""
        with suppress(DecodeError, *STREAM_ERRORS):
            await self._stream.write(self._beat)
            if isinstance(first := await self._stream.read(), bytes):
                wish = max(Beat.FromString(first).interval_ms / 1000, SHORTEST_KEEPALIVE)
                self.interval = min(self.interval, wish)
                return await self._keep_beating()
        return False

    async def _keep_beating(self) -> bool:
        """gRPC cannot ping while its socket takes no more data, so that case is judged here."""
        listening = self._listening = asyncio.create_task(self._listen())
        writing = asyncio.create_task(self._write())
        silent = 0  # In turns of this loop, so that a pause of this process counts only once.
        try:
            while silent * self.interval < SILENT_INTERVALS * self._keepalive:
                began = time.monotonic()
                await asyncio.wait([listening], timeout=self.interval)
                if listening.done():
                    return False
                silent = 0 if writing.done() or self.last_heard >= began else silent + 1
                if writing.done():
                    writing = asyncio.create_task(self._write())
            return True
        finally:
            listening.cancel()
            writing.cancel()

    async def _listen(self) -> None:
        with suppress(*STREAM_ERRORS):
            while isinstance(await self._stream.read(), bytes):
                self.last_heard = time.monotonic()

    async def _write(self) -> None:
        with suppress(*STREAM_ERRORS):
            await self._stream.write(self._beat)
