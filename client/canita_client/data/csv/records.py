"""From blocks of text to rows of cells: code pages, the delimiter and quoting."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from canita_client.data.csv.blank_lines import BlankLines
from canita_client.data.stream import Block
from canita_client.data.table.numbers import is_number, is_numeral
from canita_client.data.text import quoted
from canita_common.errors import InputError

log = logging.getLogger("canita.data")

MAX_COLUMNS = 2**20

_DELIMITERS = "\t;|, "
"""In order of preference, where several fit equally well. A space stands for any run of them."""
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_BLANK_RUN = re.compile(rb"\n([\t;|, \n]{1,65536}\n)")
_DELIMITED_WORD = re.compile(r"[^\W\d][,;|]\w|\w[,;|][^\W\d]")
_SPACED_WORD = re.compile(r"[^\W\d] \w")
SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 2**21


class Record(NamedTuple):
    line: int
    """Where the row starts. A quoted cell may go on over further lines."""
    cells: list[str]


class Chunk(NamedTuple):
    """Some rows. Whoever does not read them from `block` must exhaust `records`."""

    records: Iterator[Record]
    """They go on beyond the block if that ends inside a quoted cell."""
    block: Block | None = None
    """Their text, which starts at the start of a row."""


class Records(NamedTuple):
    delimiter: str
    sample: list[Record]
    """The first rows, from which the header is found."""
    rest: Iterator[Chunk]
    blanks: BlankLines
    """It grows as `rest` is read."""


def read_records(content: Iterable[Block], source: str) -> Records:
    """The rows that are not blank."""
    blocks, decoder = iter(content), _Decoder(source)
    head, size, filled = [], 0, 0
    lines: Iterator[str] = iter(())
    is_enough = False
    while not is_enough and (block := next(blocks, None)):
        for line in (lines := decoder.lines(block)):
            head.append(line)
            if line.strip(_DELIMITERS + "\n"):
                size, filled = size + len(line), filled + 1
            if is_enough := filled >= SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and filled > 1):
                break
    blanks, first_line = BlankLines(), 1
    if head and (declared := _DECLARATION.fullmatch(head[0])):
        delimiter, first_line = declared[1], 2
        del head[0]
    else:
        single = [line for line in head if line.count("\n") == 1]
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(single, delimiter))

    def records(own: Iterable[str], start: int) -> Iterator[Record]:
        return _records(own, map(decoder.lines, blocks), start, delimiter, blanks, source)

    last_line = first_line - 1 + sum(line.count("\n") for line in head)
    first, sample = records(chain(head, lines), first_line), []
    for record in first:
        sample.append(record)
        if record.line >= last_line:
            break
    later = (Chunk(records(decoder.lines(each), each.first_line), each) for each in blocks)
    return Records(delimiter, sample, chain([Chunk(first)], later), blanks)


class _Decoder:
    def __init__(self, source: str) -> None:
        self._source, self._warned = source, False

    def lines(self, block: Block) -> Iterator[str]:
        """Each line, except that a run of lines that look blank comes as one string, for speed."""
        for number, raw in _pieces(block):
            if len(raw) > MAX_COLUMNS and max(map(raw.count, _DELIMITERS.encode())) >= MAX_COLUMNS:
                raise InputError(
                    f"{self._source}, line {number}: there are more columns than a table's limit "
                    f"of {MAX_COLUMNS:,}. Use LIBSVM or .npz for data this wide."
                )
            try:
                line = raw.decode()
            except UnicodeError:
                line = _western(raw)
                self._warn(line, number)
            yield line

    def _warn(self, line: str, number: int) -> None:
        if not self._warned:
            self._warned = True
            word = next(w for w in re.split(r'[\t;|,"\n]', line) if not w.isascii())
            log.warning(
                "%s is not UTF-8. Reading it as Windows-1252, which gives %s on line %d; "
                "if that is wrong, give --encoding.",
                *(self._source, quoted(word), number),
            )


def _pieces(block: Block) -> Iterator[tuple[int, bytes]]:
    """The lines and the blank runs of a block, each with the number of its first line."""
    number, start = block.first_line, 0
    for run in _BLANK_RUN.finditer(block.text):
        lines = block.text[start : run.start(1)].splitlines(keepends=True)
        yield from enumerate([*lines, run[1]], number)
        number, start = number + len(lines) + run[1].count(b"\n"), run.end()
    yield from enumerate(block.text[start:].splitlines(keepends=True), number)


def _western(raw: bytes) -> str:
    try:
        return raw.decode("cp1252")
    except UnicodeError:  # It leaves five bytes undefined.
        return raw.decode("latin-1")


def _fit(lines: list[str], delimiter: str) -> tuple[bool, bool, bool, int, int]:
    """How much the lines look like a table, best one of numbers, when cut at this delimiter."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        plain = (line for line in lines if not line.startswith("# "))
        rows.extend(_reader(plain, delimiter, strict=False))
    rows = [row for row in rows if len(row) > 1 and any(row)]
    if 2 * len(rows) <= sum(is_number(line) for line in lines if len(line) < 40) or not rows:
        return False, False, False, 0, 0
    # In `north,Stage 2 cancer,yes` the spaces are part of a cell, though they set a number apart.
    if delimiter == " " and 2 * sum(map(_has_other_delimiter, lines)) > len(lines):
        return False, False, False, 0, 0
    width = usual(map(len, rows))
    # Characters rather than cells: cutting 1,5;2,5 at its commas also yields numbers, but less.
    digits = [
        sum(len(cell.strip(" ,")) for cell in row[:200] if is_number(cell))
        for row in rows
        if len(row) == width
    ]
    has_header = digits[0] == 0 and delimiter != " "  # Any title would pass for one.
    regular = 0 if any(digits) or delimiter == " " else len(digits)  # Decides a table of words.
    return any(digits), any(digits) and has_header, True, sum(digits), regular


def _has_other_delimiter(line: str) -> bool:
    has_tabs_and_phrases = "\t" in line.strip() and _SPACED_WORD.search(line)
    return '"' not in line and bool(has_tabs_and_phrases or _DELIMITED_WORD.search(line))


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


def _records(
    lines: Iterable[str],
    following: Iterator[Iterable[str]],
    start: int,
    delimiter: str,
    blanks: BlankLines,
    source: str,
) -> Iterator[Record]:
    """`start` is the number of the first line, and from then on that of the current row.

    The lines of `following` blocks are taken only to complete a row.
    """
    taken, line = start - 1, ""

    def whole_rows() -> Iterator[str]:
        yield from lines
        while taken >= start and (more := next(following, None)):
            yield from more

    def counted() -> Iterator[str]:
        nonlocal start, taken, line
        for text in whole_rows():
            count = text.count("\n")
            # Once a row has begun, the lines are inside a quoted cell.
            if count > 1 and taken < start and (rows := _blank_rows(text, delimiter)) is not None:
                blanks.add(start, rows, count - rows)
                start, taken = start + count, taken + count
                continue
            for line in text.splitlines(keepends=True) if count > 1 else (text,):
                taken += 1
                yield line

    try:
        for cells in _reader(counted(), delimiter, strict=True):
            if taken > start and _swallows_a_row(cells, delimiter):
                raise csv.Error
            if any(map(str.strip, cells)):
                yield Record(start, cells)
            else:
                has_cells = len(cells) > 1 or '"' in line
                blanks.add(start, has_cells, not has_cells)
            start = taken + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {start}: a quotation mark is out of place or never closed, or a cell "
            f"is longer than the limit of {csv.field_size_limit():,} characters. Put quotes "
            'around a whole cell, and write a quote inside it as "".'
        ) from None


def _blank_rows(run: str, delimiter: str) -> int | None:
    """How many of these lines hold a delimiter, or None if any holds a value."""
    for space in " " if delimiter == "\t" else " \t":
        run = run.replace(space, "")
    is_blank = run.count(delimiter) + run.count("\n") == len(run)
    return run.count(delimiter + "\n") if is_blank else None


def _swallows_a_row(cells: list[str], delimiter: str) -> bool:
    """Two stray quotes, such as ditto marks, make one valid cell of all the rows between them."""
    for index, cell in enumerate(cells):
        if "\n" in cell:
            first, *middle, last = (line.split(delimiter) for line in cell.split("\n"))
            numbers = sum(map(is_numeral, first + last))
            if numbers and len(first) + len(last) == len(cells) + 1 and len(last) == index + 1:
                return True
            if any(len(row) == len(cells) > 1 and any(map(is_numeral, row)) for row in middle):
                return True
    return False
