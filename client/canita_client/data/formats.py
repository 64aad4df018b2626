"""Opening a file and telling its format from its content. Its name is never consulted."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Literal, NamedTuple

from canita_client.data import stream
from canita_common.errors import InputError


class Text(NamedTuple):
    kind: Literal["libsvm", "table", "numbers"]
    """`numbers` has one to a line: LIBSVM rows without features, or a table of one column."""
    blocks: Iterator[stream.Block]


class Binary(NamedTuple):
    kind: Literal["parquet", "zip"]
    file: IO[bytes]


_FOREIGN = (
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook. Save the sheet as CSV"),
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

_LIBSVM_ROW = re.compile(
    rb"(?:[-+]?[\w.+]+|[-+.\deE]+|\d+(?:[,:][\d.]+)+)[ \t]+"
    rb"(?:qid|[-+]?[\d.]+):[-+\w.]*(?:,\d+)?(?:[ \t]|$)"
    rb"|\d+:[-+.\deE]+$"
)
_LONE_NUMBER = re.compile(rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?")
_CONTENT = re.compile(rb"(?m)^[ \t\v\f]*([^#\s][^#\n]{0,200})")
_SAMPLE_LINES = 100
_SAMPLE_BYTES = 2**24


@contextmanager
def opened(path: Path, source: str, encoding: str | None) -> Iterator[Text | Binary]:
    try:
        with path.open("rb") as file:
            yield _recognised(file, source, encoding)
    except IsADirectoryError:
        raise InputError(f"{source} is a folder. Give one of the data files in it.") from None
    except OSError as error:
        raise InputError(
            f"cannot read {source}: {error.strerror or error}. Check its path and permissions."
        ) from None


def _recognised(file: IO[bytes], source: str, encoding: str | None) -> Text | Binary:
    content = stream.chunks(file, source)
    head = next(content, b"")
    if head.startswith((b"PAR1\x15", b"PK\x03\x04", b"PK\x05\x06")):
        if not (file.seekable() and file.seek(0) == 0 and file.read(4) == head[:4]):
            raise InputError(
                f"{source}: Parquet and .npz cannot be read from a pipe or from inside a "
                "compressed file. Save it as a plain file first."
            )
        file.seek(0)
        return Binary("parquet" if head.startswith(b"PAR1") else "zip", file)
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


def _text_kind(lines: list[bytes]) -> Literal["libsvm", "table", "numbers"]:
    """By a vote, so that a LIBSVM file with a bad line is still told what is wrong with it."""
    telling = [line for line in lines if not _LONE_NUMBER.fullmatch(line)]
    if not telling:
        return "numbers"
    votes = sum(bool(_LIBSVM_ROW.match(line)) for line in telling)
    return "libsvm" if 2 * votes >= len(telling) else "table"
