"""The runs of a comparison share their data, so each would log the same warnings."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_LOGGERS = ("canita.server", "canita.client", "canita.data")
"""A filter on their parent would not see their records."""


@contextmanager
def warning_once() -> Iterator[None]:
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        text = record.getMessage()
        new = text not in said
        said.add(text)
        return new

    with ExitStack() as stack:
        for log in map(logging.getLogger, _LOGGERS):
            log.addFilter(is_new)
            stack.callback(log.removeFilter, is_new)
        yield
