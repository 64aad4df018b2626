"""The gRPC driver: it moves bytes between a stream and a `Participant`, and reconnects."""

import asyncio
import logging
import random
import time
from contextlib import suppress
from dataclasses import dataclass

import grpc

from canita_client.diagnosis import handshake_fault
from canita_client.participant import Participant
from canita_common import wire
from canita_common.channel import DEFAULT_KEEPALIVE, Address, Tls, grpc_options
from canita_common.errors import RunError

log = logging.getLogger("canita.client")

DEFAULT_RECONNECT_TIMEOUT = 600.0

_FIRST_DELAY, _LONGEST_DELAY = 0.05, 2.0
_REMINDERS = 30.0
_GREETING = 20.0
"""Seconds for connecting and hearing the server's first message."""

_SYMPTOMS = {
    "refused": "nothing is listening there",
    "dns": "the host name is unknown",
    "resolv": "the host name is unknown",
    "unreachable": "the network is unreachable",
    "no route": "there is no route to the host",
    "ping timeout": "it stopped answering pings",
    "keepalive": "it stopped answering pings",
    "timed out": "it does not answer",
    "socket closed": "the connection was closed",
    "reset by peer": "the connection was reset",
    "internal error from core": "the connection broke",
}


@dataclass(frozen=True)
class Route:
    """How to reach the server."""

    address: Address
    tls: Tls | None = None
    keepalive: float = DEFAULT_KEEPALIVE
    reconnect_timeout: float = DEFAULT_RECONNECT_TIMEOUT

    def channel(self) -> grpc.aio.Channel:
        target, options = self.address.target, grpc_options(self.keepalive)
        if self.tls is None:
            return grpc.aio.insecure_channel(target, options)
        credentials = grpc.ssl_channel_credentials(*self.tls.read())
        return grpc.aio.secure_channel(target, credentials, options)


async def participate(participant: Participant, route: Route) -> None:
    """Take part until the run is complete. Raises CanitaError if that cannot be."""
    since = reminder = time.monotonic()
    delay, faults = _FIRST_DELAY, list[str | None]()
    while True:
        left = since + route.reconnect_timeout - time.monotonic()
        heard, symptom = await _stream(participant, route, min(_GREETING, max(left, 2.0)))
        if participant.finished:
            return
        if participant.error:
            raise participant.error
        now = time.monotonic()
        if heard:
            log.warning("lost the server at %s: %s; reconnecting", route.address, symptom)
            since, reminder, faults = now, now + _REMINDERS, []
            delay = _FIRST_DELAY if heard > 4 else delay  # More than the greeting and one round.
        else:
            faults = [
                *faults[-1:],
                await asyncio.to_thread(handshake_fault, route.address, route.tls),
            ]
            # Twice, because a server that is shutting down can look like one that rejects us.
            if faults[0] and faults == [faults[0]] * 2:
                raise RunError(faults[0])
        if now - since >= route.reconnect_timeout:
            raise RunError(
                f"gave up on the server at {route.address} after --reconnect-timeout "
                f"{route.reconnect_timeout:g} s: {symptom}. Check --server, and that it is running."
            )
        if now >= reminder:
            reminder = now + _REMINDERS
            log.info("waiting for the server at %s: %s", route.address, symptom)
        await asyncio.sleep(delay * random.uniform(0.7, 1.0))
        delay = min(2 * delay, _LONGEST_DELAY)


async def _stream(participant: Participant, route: Route, patience: float) -> tuple[int, str]:
    """One stream on a new connection. Returns the messages heard, and why it ended."""
    heard, sending = 0, None
    try:
        channel = route.channel()
    except OSError as error:  # The TLS files are read each time, so that they can be renewed.
        return heard, f"cannot read {error.filename}: {error.strerror}"
    async with channel:
        call: grpc.aio.StreamStreamCall[bytes, bytes]
        call = channel.stream_stream(f"/{wire.SERVICE}/Train")()
        try:
            data = await asyncio.wait_for(call.read(), patience)
            log.info("connected to the server at %s; waiting for a place", route.address)
            while isinstance(data, bytes):
                heard += 1
                answer = participant.receive(data)
                if answer is not None:
                    # A task, so that the read below starts first. If the server has hung up, a
                    # failed write would otherwise discard its last word.
                    sending = asyncio.create_task(_send(call, answer, sending))
                if participant.finished or participant.error:
                    with suppress(TimeoutError):  # Let a Failure arrive before closing.
                        await asyncio.wait_for(call.read(), 3.0)
                    break
                data = await call.read()
        except TimeoutError:
            return heard, "it does not answer"
        except grpc.aio.AioRpcError as error:
            return heard, _symptom(error, route)
    return heard, "it ended the stream"


async def _send(
    call: grpc.aio.StreamStreamCall[bytes, bytes], data: bytes, earlier: asyncio.Task[None] | None
) -> None:
    if earlier:
        await earlier
    with suppress(grpc.RpcError, asyncio.InvalidStateError):
        await call.write(data)


def _symptom(error: grpc.aio.AioRpcError, route: Route) -> str:
    details = error.details() or error.code().name
    if error.code() is grpc.StatusCode.UNIMPLEMENTED:
        raise RunError(f"{route.address} speaks gRPC but does not train. Check --server.")
    known = (text for word, text in _SYMPTOMS.items() if word in details.lower())
    return next(known, wire.printable(details, 200))
