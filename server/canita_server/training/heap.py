"""Hands the memory that large uploads have passed through back to the system.

gRPC reads a message in small pieces, on any thread of its pool. glibc keeps freed pieces in a heap
for each thread, so in time the process would hold on to a few uploads for every thread.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

_LARGE = 2**23
"""Bytes. After less, the system calls would cost more than the memory is worth."""


def release_after(received: int) -> None:
    if received >= _LARGE and (trim := _malloc_trim()):
        trim(ctypes.c_size_t(0))


@cache
def _malloc_trim() -> Callable[[ctypes.c_size_t], int] | None:
    """Only glibc has it."""
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
