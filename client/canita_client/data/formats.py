"""Opening a file and telling its format from its content. Its name is never consulted."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Literal, NamedTuple

from canita_client.data import stream
from canita_client.data.workbook import is_workbook
from canita_common.errors import InputError

TextKind = Literal["libsvm", "table", "either"]
"""`either` is for lines of a single number, or of a number, something like 12:30, and more."""


class Text(NamedTuple):
    kind: TextKind
    blocks: Iterator[stream.Block]


class Binary(NamedTuple):
    kind: Literal["parquet", "workbook", "zip"]
    file: IO[bytes]


_FOREIGN = (
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook. Save it as plain .xlsx or CSV"),
    (rb"\x93NUMPY", "a single NumPy array. Save it with numpy.savez(path, X=X, y=y)"),
    (rb"\x80[\x02-\x05]", "a pickle, which is never opened. Save it as CSV, Parquet or .npz"),
    (rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]", "an archive. Unpack it first"),
    (rb"SQLite format 3\0", "an SQLite database. Export the table as CSV"),
    (rb"ARROW1\0", "an Arrow (Feather) file. Save it as Parquet"),
    (rb"%PDF-", "a PDF document. Export the data as CSV"),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data. Run `git lfs pull`"),
    (rb"(?i)\s*<(\?xml|!doctype|html|table)", "a web page or XML. Export the data as CSV"),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "JSON. Export the data as CSV"),
)

_NUMBER = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_PAIR = rb"(?:qid|[-+]?[\d.]+):[-+\w.]*(?:,\d+)?"
_LABEL = rb"(?:%s|[-+]?\w+|\d+(?:,\d+)+|%s)" % (_NUMBER, _PAIR)
_LIBSVM_START = re.compile(rb"%s\s+%s(?:\s|$)|%s$" % (_LABEL, _PAIR, _PAIR))
_LIBSVM_ROW = re.compile(rb"%s(?:\s+%s)+" % (_LABEL, _PAIR))
_CONTENT = re.compile(rb"(?m)^[ \t\v\f]*([^#\s][^#\n]{0,200}[^#\s]{0,50})")
"""The start of a line that is no comment, up to the end of a word."""
_SAMPLE_LINES = 100
_SAMPLE_BYTES = 2**24


@contextmanager
def opened(path: Path, source: str, encoding: str | None) -> Iterator[Text | Binary]:
    try:
        with path.open("rb") as file:
            yield _recognised(file, source, encoding)
    except OSError as error:
        # Windows reports a folder as a PermissionError. Unlike Path's, this test never raises.
        if os.path.isdir(path):  # noqa: PTH112
            raise InputError(f"{source} is a folder. Give one of the data files in it.") from None
        raise InputError(
            f"cannot read {source}: {error.strerror or error}. Check its path and permissions."
        ) from None


def _recognised(file: IO[bytes], source: str, encoding: str | None) -> Text | Binary:
    content = stream.chunks(file, source)
    head = next(content, b"")
    if head.startswith((b"PAR1\x15", b"PK\x03\x04", b"PK\x05\x06")):
        if not (file.seekable() and file.seek(0) == 0 and file.read(4) == head[:4]):
            raise InputError(
                f"{source}: Parquet, .xlsx and .npz cannot be read from a pipe or from inside a "
                "compressed file. Save it as a plain file first."
            )
        file.seek(0)
        if head.startswith(b"PAR1"):
            return Binary("parquet", file)
        return Binary("workbook" if is_workbook(file) else "zip", file)
    for pattern, advice in _FOREIGN:
        if re.match(pattern, head):
            raise InputError(f"{source} is {advice}.")

    blocks = stream.blocks(chain([head], content), source, encoding)
    seen, lines, size = [], [], 0
    for block in blocks:
        seen.append(block)
        lines += [line.rstrip() for line in _CONTENT.findall(block.text)]
        size += len(block.text)
        if len(lines) >= _SAMPLE_LINES or size > _SAMPLE_BYTES:
            break
    return Text(_text_kind(lines[:_SAMPLE_LINES]), chain(seen, blocks))


def _text_kind(lines: list[bytes]) -> TextKind:
    """By a vote, so that a LIBSVM file with a bad line is still told what is wrong with it."""
    telling = [line for line in lines if not re.fullmatch(_NUMBER, line)]
    if not telling:
        return "either"
    if 2 * sum(bool(_LIBSVM_ROW.fullmatch(line)) for line in telling) >= len(telling):
        return "libsvm"
    starts = [bool(_LIBSVM_START.match(line)) for line in telling]
    return "either" if starts[0] and 2 * sum(starts) > len(starts) else "table"
