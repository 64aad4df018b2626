"""Bounds the memory that a broadcast takes, since gRPC copies a message for each stream."""

import asyncio
from collections.abc import Awaitable, Callable

_BUDGET, _LEAST_WRITES = 2**23, 4
"""The bytes that are being written at once, and the fewest streams."""

_SMALL = 2**12
"""A message of at most so many bytes never waits."""

_LONGEST_TURN = 10.0
"""Seconds after which a write no longer counts, so that frozen peers cannot hold up the rest."""


class WriteLimit:
    def __init__(self, message_bytes: int) -> None:
        """`message_bytes` is the size of a usual broadcast."""
        self._turns = asyncio.Semaphore(max(_LEAST_WRITES, _BUDGET // message_bytes))

    async def write(self, write: Callable[[bytes], Awaitable[None]], data: bytes) -> None:
        if len(data) <= _SMALL:
            await write(data)
            return
        await self._turns.acquire()
        writing = asyncio.ensure_future(write(data))
        try:
            await asyncio.wait([writing], timeout=_LONGEST_TURN)
        except asyncio.CancelledError:
            writing.cancel()
            raise
        finally:
            self._turns.release()
        await writing
