"""Ctrl-C and SIGTERM as a request to stop, so that a run can checkpoint first."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from canita_common.errors import Interrupted

SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGBREAK")]
"""SIGBREAK is Ctrl-Break on Windows, where no program can send SIGTERM to another."""


@contextmanager
def stopping(stop: Callable[[Interrupted], None]) -> Iterator[None]:
    """The first signal calls `stop`. A second Ctrl-C goes to the handler that was there before."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) for number in SIGNALS}
    # None is a handler that was not set from Python, and could not be put back.
    before = {number: handler for number, handler in before.items() if handler is not None}

    def handle(number: int, _frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            signal.signal(number, before[signal.SIGINT])
        stop(Interrupted(signal.Signals(number)))

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
