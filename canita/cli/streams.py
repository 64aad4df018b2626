"""Standard output and standard error that cannot stop a command from saving its results."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from canita_common.errors import RunError


class _File(io.FileIO):
    """After a write has failed, it keeps the error and discards what follows."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        if not self.error:
            try:
                return super().write(data)
            except OSError as error:
                self.error = error
        return memoryview(data).nbytes


@contextmanager
def guarded() -> Iterator[None]:
    """Escape what the streams cannot encode, and report lost output once the command is done."""
    # A stream that was closed before the program started is None. click allows for that.
    sys.stderr, _ = _guard(sys.stderr or io.TextIOWrapper(_File(os.devnull, "w"), "utf-8"))
    sys.stdout, output = _guard(sys.stdout)
    try:
        yield
    except SystemExit as ending:  # click ends every command with one.
        if output:
            sys.stdout.flush()
        if ending.code or not (output and output.error):
            raise
        # A reader that has seen enough, such as `head`, needs no message. Windows says EINVAL.
        if output.error.errno in (errno.EPIPE, errno.EINVAL):
            sys.exit(1)
        raise RunError(
            f"cannot write to standard output: {output.error.strerror}, so the output is "
            "incomplete. Make room, or send it elsewhere."
        ) from None


def _guard(stream: TextIO) -> tuple[TextIO, _File | None]:
    if not isinstance(stream, io.TextIOWrapper):
        return stream, None
    stream.reconfigure(errors="backslashreplace")
    # A Windows console is no ordinary file, and no terminal fills up.
    if stream.isatty() or stream not in (sys.__stdout__, sys.__stderr__):
        return stream, None
    file = _File(stream.fileno(), "w", closefd=False)
    by_line = stream.line_buffering or stream.write_through
    text = io.TextIOWrapper(io.BufferedWriter(file), stream.encoding, stream.errors, None, by_line)
    return text, file
