"""From blocks of text to rows of cells: code pages, the delimiter and quoting."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from canita_client.data.numerals import is_number, is_numeral
from canita_client.data.stream import Block
from canita_client.data.words import quoted
from canita_common.errors import InputError

log = logging.getLogger("canita.data")

MAX_COLUMNS = 2**20

_DELIMITERS = "\t;|, "
"""In order of preference, where several fit equally well. A space stands for any run of them."""
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**21


class Record(NamedTuple):
    line: int
    """Where the row starts. A quoted cell may go on over further lines."""
    cells: list[str]


class Records(NamedTuple):
    delimiter: str
    sample: list[Record]
    """The first rows, from which the header is found."""
    rest: Iterator[Record]


def read_records(blocks: Iterable[Block], source: str) -> Records:
    """The rows that are not blank."""
    lines = _lines(blocks, source)
    head, size, filled = [], 0, 0
    for line in lines:
        head.append(line)
        size += len(line)
        filled += bool(line.strip(_DELIMITERS + "\n"))
        if filled >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and filled != 1):
            break
    if head and (declared := _DECLARATION.fullmatch(head[0])):
        delimiter, head[0] = declared[1], "\n"
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter))
    rest = _records(chain(head, lines), delimiter, source)
    sample = []
    for record in rest:
        sample.append(record)
        if record.line >= len(head):
            break
    return Records(delimiter, sample, rest)


def _lines(blocks: Iterable[Block], source: str) -> Iterator[str]:
    warned = False
    for block in blocks:
        for number, raw in enumerate(block.text.splitlines(keepends=True), block.first_line):
            if len(raw) > MAX_COLUMNS and max(map(raw.count, _DELIMITERS.encode())) >= MAX_COLUMNS:
                raise InputError(
                    f"{source}, line {number}: there are more columns than a table's limit of "
                    f"{MAX_COLUMNS:,}. Use LIBSVM or .npz for data this wide."
                )
            try:
                line = raw.decode()
            except UnicodeError:
                line = _western(raw)
                if not warned:
                    warned = True
                    word = next(w for w in re.split(r'[\t;|,"\n]', line) if not w.isascii())
                    log.warning(
                        "%s is not UTF-8. Reading it as Windows-1252, which gives %s on line %d; "
                        "if that is wrong, give --encoding.",
                        *(source, quoted(word), number),
                    )
            yield line


def _western(raw: bytes) -> str:
    try:
        return raw.decode("cp1252")
    except UnicodeError:  # It leaves five bytes undefined.
        return raw.decode("latin-1")


def _fit(lines: list[str], delimiter: str) -> tuple[bool, bool, bool, int]:
    """How much the lines look like a table of numbers when cut at this delimiter."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        plain = (line for line in lines if not line.startswith("# "))
        rows.extend(_reader(plain, delimiter, strict=False))
    rows = [row for row in rows if len(row) > 1 and any(row)]
    if 2 * len(rows) <= sum(is_number(line) for line in lines if len(line) < 40) or not rows:
        return False, False, False, 0
    width = usual(map(len, rows))
    # Characters rather than cells: cutting 1,5;2,5 at its commas also yields numbers, but less.
    digits = [
        sum(len(cell.strip(" ,")) for cell in row[:200] if is_number(cell))
        for row in rows
        if len(row) == width
    ]
    has_header = digits[0] == 0 and delimiter != " "  # Any title would pass for one.
    return any(digits), any(digits) and has_header, True, sum(digits)


def usual(lengths: Iterable[int]) -> int:
    """The most common length. On a tie the later wins, since titles come before rows."""
    return Counter(reversed(list(lengths))).most_common(1)[0][0]


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?=[\n{re.escape(delimiter)}])')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Record]:
    taken = 0

    def counted() -> Iterator[str]:
        nonlocal taken
        for line in lines:
            taken += 1
            yield line

    start = 1
    try:
        for cells in _reader(counted(), delimiter, strict=True):
            if taken > start and _swallows_a_row(cells, delimiter):
                raise csv.Error
            if any(map(str.strip, cells)):
                yield Record(start, cells)
            start = taken + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {start}: a quotation mark is out of place or never closed, or a cell "
            f"is longer than the limit of {csv.field_size_limit():,} characters. Put quotes "
            'around a whole cell, and write a quote inside it as "".'
        ) from None


def _swallows_a_row(cells: list[str], delimiter: str) -> bool:
    """Two stray quotes, such as ditto marks, make one valid cell of all the rows between them."""
    for place, cell in enumerate(cells):
        if "\n" in cell:
            first, *middle, last = (line.split(delimiter) for line in cell.split("\n"))
            numbers = sum(map(is_numeral, first + last))
            if numbers and len(first) + len(last) == len(cells) + 1 and len(last) == place + 1:
                return True
            if any(len(row) == len(cells) > 1 and any(map(is_numeral, row)) for row in middle):
                return True
    return False
