"""From a file to blocks of whole lines: decompression, encodings and line ends, in one pass."""

import codecs
import io
import zlib
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, NamedTuple

from canita_common.errors import InputError
from canita_common.limits import MAX_LINE_BYTES

CHUNK_BYTES = 2**17
"""Small enough that a parser's temporary arrays stay in the cache and out of a client's RSS."""

MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 2**27
"""A compressed file may unpack to this size at any ratio, and beyond it at `MAX_EXPANSION`."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, None),
)


class Block(NamedTuple):
    first_line: int
    text: bytes
    """Whole lines that each end in LF, in UTF-8 or in an unknown superset of ASCII."""


class _Counted(io.RawIOBase):
    """A file whose first bytes were already taken, and a count of what has been read from it."""

    def __init__(self, head: bytes, file: IO[bytes]) -> None:
        self._head, self._file = io.BytesIO(head), file
        self.count = 0

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._file.read(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


def chunks(file: IO[bytes], source: str) -> Iterator[bytes]:
    """The content of a file or pipe, unpacked if it is gzip, bzip2 or xz."""
    head = file.read(CHUNK_BYTES)
    if head.startswith((b"\x1f\x8b", b"\xfd7zXZ\0")) or (
        head.startswith(b"BZh") and head[4:10] in (b"1AY&SY", b"\x17rE8P\x90")
    ):
        return _unpacked(head, file, source)
    return chain([head], iter(lambda: file.read(CHUNK_BYTES), b""))


def _unpacked(head: bytes, file: IO[bytes], source: str) -> Iterator[bytes]:
    import bz2
    import gzip
    import lzma

    packed = _Counted(head, file)
    openers: dict[int, Any] = {0x1F: gzip.open, 0xFD: lzma.open, ord("B"): bz2.open}
    size = 0
    # Chunks wait here while the ratio is suspect, so a refusal costs no parsing.
    held: deque[bytes] = deque()
    try:
        with openers[head[0]](packed) as content:
            while chunk := content.read(CHUNK_BYTES):
                size += len(chunk)
                held.append(chunk)
                if size <= MAX_EXPANSION * packed.count:
                    while held:
                        yield held.popleft()
                check_expansion(source, size, packed.count)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{source} is a compressed file that is damaged or cut short ({error}). Copy it again."
        ) from None
    while held:
        yield held.popleft()


def check_expansion(source: str, unpacked: int, packed: int) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise InputError(
            f"{source} unpacks to more than {FREE_EXPANSION_BYTES >> 20} MiB and more than "
            f"{MAX_EXPANSION} times its size, which is the limit for a compressed file. "
            "If it is real data, store it uncompressed, or as LIBSVM if it is mostly zeros."
        )


def blocks(content: Iterator[bytes], source: str, encoding: str | None) -> Iterator[Block]:
    """Text in blocks of whole lines, whatever its encoding and line ends."""
    line = 1
    unfinished = bytearray()
    after_cr = False
    try:
        for chunk in _transcoded(content, encoding):
            split_crlf = after_cr and chunk.startswith(b"\n")
            after_cr = chunk.endswith(b"\r")
            text = chunk[split_crlf:]
            if b"\r" in text:
                text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            end = text.rfind(b"\n") + 1
            if len(unfinished) + (text.find(b"\n") if end else len(text)) > MAX_LINE_BYTES:
                raise InputError(
                    f"{source}, line {line}: the line is longer than the limit of "
                    f"{MAX_LINE_BYTES >> 20} MiB. Each row must be on a line of its own."
                )
            if end:
                yield _block(line, bytes(unfinished) + text[:end], source)
                line += text.count(b"\n")
                unfinished.clear()
            unfinished += text[end:]
    except UnicodeError as error:
        raise InputError(
            f"{source}, at or after line {line}: the text is not valid "
            f"{encoding or getattr(error, 'encoding', 'Unicode')}. "
            "Give the right --encoding, or save the file as UTF-8."
        ) from None
    # DOS programs end a file with Ctrl-Z.
    if last := bytes(unfinished).removesuffix(b"\x1a"):
        yield _block(line, last + b"\n", source)


def _block(line: int, text: bytes, source: str) -> Block:
    if (zero := text.find(b"\0")) >= 0:
        line += text.count(b"\n", 0, zero)
        raise InputError(
            f"{source}, line {line}: there is a zero byte, so the file is damaged or is not text. "
            "The formats that can be read are LIBSVM, CSV, TSV, .xlsx, Parquet and .npz."
        )
    # Files joined with `cat` have byte-order marks in the middle too.
    return Block(line, text if text.isascii() else text.replace(codecs.BOM_UTF8, b""))


def _transcoded(content: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    head = next(content, b"")
    marked = [name for mark, name in _MARKS if head.startswith(mark)]
    encoding = marked[0] if marked else encoding or _unmarked_utf16(head)
    if encoding is None:
        yield from chain([head], content)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    for chunk in chain([head], content):
        yield decoder.decode(chunk).encode()
    yield decoder.decode(b"", final=True).encode()


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero in every other byte."""
    sample = head[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 4, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
