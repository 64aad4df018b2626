"""The event loop under gRPC: uvloop, which takes a small message in less time than asyncio's."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")

_factory: Callable[[], asyncio.AbstractEventLoop] | None
try:
    from uvloop import new_event_loop as _factory
except ImportError:  # There is none for Windows or PyPy, which get asyncio's own loop.
    _factory = None


def run(main: Coroutine[Any, Any, _T]) -> _T:
    with asyncio.Runner(loop_factory=_factory) as runner:
        runner.get_loop().set_exception_handler(_log_unless_leaving)
        return runner.run(main)


def _log_unless_leaving(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Ctrl-C raises in whichever task is running. That ends `run`, and is no error to log."""
    if not isinstance(context.get("exception"), SystemExit | KeyboardInterrupt):
        loop.default_exception_handler(context)
