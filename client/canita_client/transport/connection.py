"""The gRPC driver: it moves bytes between a stream and a `Participant`, and reconnects."""

import asyncio
import logging
import random
import re
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

import grpc
from google.protobuf.message import DecodeError

from canita_client.participant import Participant
from canita_client.transport.diagnosis import handshake_fault
from canita_client.transport.proxy import Proxy
from canita_common import wire
from canita_common.errors import RunError
from canita_common.stubs import federation_pb2 as pb
from canita_common.transport import heartbeat
from canita_common.transport.channel import DEFAULT_KEEPALIVE, Address, Tls, grpc_options
from canita_common.transport.heartbeat import STREAM_ERRORS, Heartbeat

log = logging.getLogger("canita.client")

_Call = grpc.aio.StreamStreamCall[bytes, bytes]

DEFAULT_RECONNECT_TIMEOUT = 600.0

_FIRST_DELAY, _LONGEST_DELAY = 0.05, 2.0
_REMINDERS = 30.0
_RETRY_WHEN_TRAINED = 5.0
"""Seconds of retrying once the model is complete. By then the server may have exited."""

_FAREWELL = 20.0
"""Seconds for the server to answer a Failure, which shows that it has arrived."""

_NO_ANSWER = "it does not answer"
_NO_PINGS = "it stopped answering pings"
_SYMPTOMS = {
    "refused": "nothing is listening there",
    "dns": "the host name is unknown",
    "resolv": "the host name is unknown",
    "unreachable": "the network is unreachable",
    "no route": "there is no route to the host",
    "ping timeout": _NO_PINGS,
    "keepalive": _NO_PINGS,
    "timed out": _NO_ANSWER,
    "socket closed": "the connection was closed",
    "reset by peer": "the connection was reset",
    "forcibly closed": "the connection was reset",  # Windows
    "internal error from core": "the connection broke",
}
_PROXY_SYMPTOMS = {
    "refused": "the proxy is not listening",
    "dns": "the proxy's host name is unknown",
    "resolv": "the proxy's host name is unknown",
}


@dataclass(frozen=True)
class Route:
    """How to reach the server."""

    address: Address
    tls: Tls | None = None
    keepalive: float = DEFAULT_KEEPALIVE
    reconnect_timeout: float = DEFAULT_RECONNECT_TIMEOUT
    proxy: Proxy | None = None

    def __str__(self) -> str:
        via = f" through the proxy at {self.proxy.address}" if self.proxy else ""
        return f"{self.address}{via}"

    @property
    def greeting_timeout(self) -> float:
        """Seconds for connecting and hearing the server's first message, some kilobytes in all."""
        return max(20.0, 6 * self.keepalive)

    def channel(self) -> grpc.aio.Channel:
        target = (self.proxy.address if self.proxy else self.address).target
        options: list[tuple[str, int | str]] = [
            *grpc_options(self.keepalive),
            *(self.proxy.grpc_options(self.address) if self.proxy else ()),
            # Despite its name, this is gRPC's time limit for connecting.
            ("grpc.min_reconnect_backoff_ms", round(1000 * self.greeting_timeout) + 1000),
        ]
        if self.tls is None:
            return grpc.aio.insecure_channel(target, options)
        credentials = grpc.ssl_channel_credentials(*self.tls.read())
        return grpc.aio.secure_channel(target, credentials, options)


async def participate(participant: Participant, route: Route) -> None:
    """Take part until the run is complete. Raises CanitaError if that cannot be."""
    since = reminder = time.monotonic()
    delay, faults = _FIRST_DELAY, list[str | None]()
    while True:
        left = since + _retry_time(participant, route) - time.monotonic()
        timeout = min(route.greeting_timeout, max(left, 2.0))
        heard, symptom = await _stream(participant, route, timeout)
        if participant.finished:
            return
        if participant.error:
            raise participant.error
        now = time.monotonic()
        if heard:
            log.warning("lost the server at %s: %s; reconnecting", route, symptom)
            since, reminder, faults = now, now + _REMINDERS, []
            if heard > 4:  # More than the greeting and one round, so the run made progress.
                delay = _FIRST_DELAY
        elif symptom != _NO_ANSWER and not participant.trained:
            # No answer is no sign of a fault in the certificates: the server may just be busy.
            fault = await asyncio.to_thread(handshake_fault, route.address, route.tls, route.proxy)
            faults = [*faults[-1:], fault]
            # Twice, because a server that is shutting down can look like one that rejects us.
            if faults[0] and faults == [faults[0]] * 2:
                raise RunError(faults[0])
        if now - since >= _retry_time(participant, route):
            if not participant.trained:
                raise _gave_up(route, symptom)
            log.info("cannot reach the server, but it had said that the model is complete")
            return
        if now >= reminder:
            reminder = now + _REMINDERS
            log.info("waiting for the server at %s: %s", route, symptom)
        await asyncio.sleep(delay * random.uniform(0.7, 1.0))
        delay = min(2 * delay, _LONGEST_DELAY)


def _retry_time(participant: Participant, route: Route) -> float:
    limit = route.reconnect_timeout
    return min(limit, _RETRY_WHEN_TRAINED) if participant.trained else limit


def _gave_up(route: Route, symptom: str) -> RunError:
    flags = "--server and --proxy, and that both are" if route.proxy else "--server, and that it is"
    return RunError(
        f"gave up on the server at {route} after --reconnect-timeout "
        f"{route.reconnect_timeout:g} s: {symptom}. Check {flags} running."
    )


async def _stream(participant: Participant, route: Route, timeout: float) -> tuple[int, str]:
    """One stream on a new connection. Returns the messages heard, and why it ended."""
    heard, sending = 0, None
    try:
        channel = route.channel()
    except OSError as error:  # The TLS files are read each time, so that they can be renewed.
        return heard, f"cannot read {error.filename}: {error.strerror}"
    async with channel:
        call: _Call = channel.stream_stream(f"/{wire.SERVICE}/Train")()
        beat_call: _Call = channel.stream_stream(f"/{wire.SERVICE}/{heartbeat.METHOD}")()
        beats = Heartbeat(beat_call, route.keepalive)
        watch = asyncio.create_task(_cancel_if_dead(beats, call))
        try:
            async for data in _messages(call, route, timeout):
                heard, began = heard + 1, time.monotonic()
                answer = participant.receive(data)
                if answer is not None:
                    if time.monotonic() - began > beats.interval:
                        sending = asyncio.create_task(_round_trip(channel, sending))
                    # A task, so that the next read starts first. If the server has hung up, a
                    # failed write would otherwise discard its last message.
                    sending = asyncio.create_task(_send(call, answer, sending))
                if participant.finished or participant.error:
                    with suppress(TimeoutError):  # Let a Failure arrive before closing.
                        await asyncio.wait_for(call.read(), _FAREWELL if answer else 3.0)
                    break
        except TimeoutError:
            return heard, _NO_ANSWER
        except grpc.aio.AioRpcError as error:
            return heard, _symptom(error, route)
        except asyncio.CancelledError:  # Also how gRPC reports a call that this end cancelled.
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            return heard, _NO_PINGS
        finally:
            watch.cancel()
    return heard, "it ended the stream"


async def _messages(call: _Call, route: Route, timeout: float) -> AsyncIterator[bytes]:
    data = await asyncio.wait_for(call.read(), timeout)
    log.info("connected to the server at %s; waiting for a place", route)
    if isinstance(data, bytes):
        yield data
        data = await call.read()
    if isinstance(data, bytes) and _precedes_restore(data):
        # Handling a Setup can take long, and this end sends no heartbeats meanwhile. So first let
        # the large message after it arrive, or the server's ping would queue behind that.
        setup, data = data, await call.read()
        yield setup
    while isinstance(data, bytes):
        yield data
        data = await call.read()


def _precedes_restore(data: bytes) -> bool:
    with suppress(DecodeError):
        message = pb.ServerMessage.FromString(data)
        return message.HasField("setup") and not message.setup.survey
    return False


async def _cancel_if_dead(beats: Heartbeat, call: _Call) -> None:
    if await beats.exchange():
        call.cancel()


async def _round_trip(channel: grpc.aio.Channel, earlier: asyncio.Task[None] | None) -> None:
    """Call the server's health service, to let a ping be answered before a large reply is sent.

    This end sends no heartbeats while it computes, so the server may just have pinged it. On a
    thin link, the answer to that ping would time out if it queued behind the reply.
    """
    if earlier:
        await earlier
    check: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes]
    check = channel.unary_unary("/grpc.health.v1.Health/Check")
    with suppress(*STREAM_ERRORS):
        await check(b"")


async def _send(call: _Call, data: bytes, earlier: asyncio.Task[None] | None) -> None:
    if earlier:
        await earlier
    with suppress(*STREAM_ERRORS):
        await call.write(data)


def _symptom(error: grpc.aio.AioRpcError, route: Route) -> str:
    details = error.details() or error.code().name
    if error.code() is grpc.StatusCode.UNIMPLEMENTED:
        raise RunError(f"{route.address} speaks gRPC but does not train. Check --server.")
    if status := re.search(r"proxy returned response code (\d+)", details):
        return f"the proxy did not connect to it (HTTP {status[1]})"
    symptoms = _SYMPTOMS | _PROXY_SYMPTOMS if route.proxy else _SYMPTOMS
    known = (text for word, text in symptoms.items() if word in details.lower())
    return next(known, wire.printable(details, 200))
