"""The shaped link against arithmetic.

A link may never be faster than its figures. A busy machine can make it slower, so one try of many
is enough for an upper bound, which only tells the right formula from a wrong one.
"""

import contextlib
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from canita.local.link import Link, shaped
from canita_common.errors import InputError
from tests.support.processes import wait_for


@contextlib.contextmanager
def connections(text, count=1):
    """Pairs of sockets, each pair joined through the link."""
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(20)
        port = stack.enter_context(shaped(Link.parse(text), listener.getsockname()[1]))
        pairs = []
        for _ in range(count):
            near = stack.enter_context(socket.create_connection(("127.0.0.1", port), 20))
            far = stack.enter_context(listener.accept()[0])
            far.settimeout(20)
            pairs.append((near, far))
        yield pairs


def seconds_to_carry(source, sink, size):
    message, received = os.urandom(size), bytearray()
    sender = threading.Thread(target=source.sendall, args=(message,))
    start = time.monotonic()
    sender.start()
    while len(received) < size and (piece := sink.recv(2**20)):
        received += piece
    seconds = time.monotonic() - start
    sender.join()
    assert received == message
    return seconds


def assert_takes(measure, least, below):
    tries = []

    def soon_enough():
        tries.append(measure())
        assert tries[-1] >= least
        return tries[-1] < below

    wait_for(soon_enough, lambda: f"the best try took {min(tries)} s, not below {below} s")


@pytest.mark.parametrize(
    ("text", "rate", "round_trip"),
    [("1Mbit,40ms", 1e6, 0.04), ("2.5 gbit/s, 250us", 2.5e9, 250e-6), ("64kbit,0s", 64e3, 0)],
)
def test_parse(text, rate, round_trip):
    link = Link.parse(text)
    assert (link.bits_per_second, link.round_trip) == pytest.approx((rate, round_trip))


@pytest.mark.parametrize(
    "text",
    ["", "1Mbit", "1MB,4ms", "40ms,1Mbit", "1Mbit,40", "-1Mbit,4ms", "0bit,1ms", "1Mbit,1e9s"],
)
def test_bad_text_is_refused(text):
    with pytest.raises(InputError, match="--link"):
        Link.parse(text)


@pytest.mark.parametrize(
    ("text", "size", "expected"),
    [
        ("1Gbit,100ms", 1, 0.05),
        ("100kbit,0ms", 1000, 0.08),
        ("1Mbit,100ms", 6250, 0.1),
        ("100Mbit,200ms", 4_000_000, 0.42),
    ],
)
def test_a_message_takes_half_a_round_trip_plus_its_bits(text, size, expected):
    with connections(text) as [(near, far)]:
        for ends in ((near, far), (far, near)):
            assert_takes(partial(seconds_to_carry, *ends, size), expected, 1.45 * expected)


def test_directions_and_connections_do_not_share_the_rate():
    with connections("10kbit,0ms", count=3) as pairs, ThreadPoolExecutor(6) as pool:
        lines = pairs + [pair[::-1] for pair in pairs]

        def seconds_for_all():
            start = time.monotonic()
            assert min(pool.map(lambda ends: seconds_to_carry(*ends, 1250), lines)) >= 1
            return time.monotonic() - start

        assert_takes(seconds_for_all, 1, 1.8)  # Two lines that shared a rate would take 2 s.


def test_a_reader_that_stalls_stops_the_sender():
    def flood(end):
        for _ in range(128):
            end.sendall(bytes(2**20))

    with connections("1Gbit,1ms") as [(near, _)]:
        near.settimeout(0.5)
        with pytest.raises(TimeoutError):
            flood(near)


def test_last_words_arrive_before_the_close():
    with connections("1Mbit,40ms") as [(near, far)]:
        far.sendall(b"goodbye" * 500)
        far.close()
        near.sendall(b"too late")
        with near.makefile("rb") as stream:
            assert stream.read() == b"goodbye" * 500


def test_a_target_that_is_down_closes_the_connection():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with (
            shaped(Link.parse("1Mbit,1ms"), deaf.getsockname()[1]) as port,
            socket.create_connection(("127.0.0.1", port), 20) as near,
        ):
            assert near.recv(1) == b""


def test_leaving_cuts_connections_and_ends_the_thread():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with shaped(Link.parse("1Mbit,1ms"), listener.getsockname()[1]) as port:
            near = socket.create_connection(("127.0.0.1", port), 20)
            far, _ = listener.accept()
        with near, far:
            assert near.recv(1) == b""
    assert "canita-link" not in [thread.name for thread in threading.enumerate()]
