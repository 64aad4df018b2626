"""Standard output, for commands whose result it carries."""

import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from canita_common.errors import InputError


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """UTF-8 with LF line ends on every system. A failed write becomes an InputError."""
    if sys.stdout is None:
        raise InputError("standard output is closed. Redirect it to a file or a pipe.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        if error.errno == errno.EPIPE:  # The reader has had enough, and click ends quietly.
            raise
        with suppress(OSError):  # Or else Python would try the buffer again as it exits.
            sys.stdout.close()
        raise InputError(
            f"cannot write to standard output: {error.strerror or error}. What was written is "
            "incomplete. Free some space, or redirect it elsewhere."
        ) from None
