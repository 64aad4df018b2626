"""Holds BLAS to one thread, since a product's last bits depend on how threads share it out."""

import threading
from functools import cached_property
from typing import Any


class _OneThread:
    """A context that may be nested. The number of threads belongs to the process: hence a lock."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._before: list[list[tuple[Any, int]]] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        from threadpoolctl import ThreadpoolController

        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def __enter__(self) -> None:
        libraries = self._libraries
        self._lock.acquire()
        threaded = [(each, n) for each in libraries if (n := each.get_num_threads() or 1) > 1]
        self._before.append(threaded)
        for library, _ in threaded:
            library.set_num_threads(1)

    def __exit__(self, *error: object) -> None:
        for library, threads in self._before.pop():
            library.set_num_threads(threads)
        self._lock.release()


one_thread = _OneThread()
