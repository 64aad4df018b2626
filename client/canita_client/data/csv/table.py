"""From rows of cells to a table: its header, its columns, and rows that fit them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from canita_client.data.columns import ColumnRoles, choose_columns, expected_names
from canita_client.data.csv.blank_lines import BlankLines
from canita_client.data.csv.header import filled, find_header
from canita_client.data.csv.records import Chunk, Record, Records, usual
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.table.numbers import is_number
from canita_client.data.text import quoted
from canita_common.errors import InputError


class Table(NamedTuple):
    delimiter: str
    header: Record | None
    columns: ColumnRoles
    sample: Sequence[Record]
    chunks: Iterator[Chunk]
    """All rows of data, the sample included. Each record has a cell for every column."""
    blanks: BlankLines
    start: int
    """The first line below the header or the titles."""
    width: int
    empty: Sequence[int]
    """The cells that a usual row leaves empty: in columns without a name, and after the last."""


def open_table(records: Records, source: str, options: ReadOptions, purpose: Purpose) -> Table:
    delimiter, sample, rest, blanks = records
    header, start = None, 1
    if sample:
        expected = expected_names(options, purpose)
        header, rows = find_header(sample, expected, options.header, source)
        if len(rows) < len(sample):
            start = header.line + 1 if header else rows[0].line
        sample = list(rows)
        while not sample and (chunk := next(rest, None)):
            sample = list(chunk.records)
    if not sample:
        raise InputError(
            f"{source} is empty: it has {'a header but ' * bool(header)}no rows of data. "
            "Check how it was exported."
        )
    length = usual(len(row.cells) for row in sample)
    if header:
        # An unnamed column at the end counts if the rows agree with the header that it is there.
        unnamed_end = min(len(header.cells), usual(filled(row.cells) for row in sample))
        width = max(filled(header.cells), unnamed_end)
    else:
        width = max(filled(row.cells) for row in sample if len(row.cells) == length)
    names = header.cells[:width] if header else []
    blank = [
        column
        for column, name in enumerate(names)
        if not name.strip() and not any("".join(row.cells[column : column + 1]) for row in sample)
    ]
    columns = choose_columns(names, width, source, options, purpose, blank)
    # A stray delimiter shifts cells to the right, unnoticed if it fills a last column left unread.
    last_is_read = width - 1 in (columns.label, columns.features[-1])
    has_words = not all(map(is_number, names))

    def checked(records: Iterable[Record]) -> Iterator[Record]:
        for row in records:
            cells = row.cells
            if has_words and cells[:width] == names:  # Files were joined end to end.
                blanks.add(row.line, 1, 0)
                continue
            if len(cells) != width and (len(cells) < width or filled(cells) > width):
                raise _ragged(row, width, bool(header), source)
            if len(cells) > max(length, width) and not last_is_read:
                raise _ragged(row, width, bool(header), source)
            for column in blank:
                if cells[column].strip():
                    raise InputError(
                        f"{source}, line {row.line}: column {column + 1} has a value but no name. "
                        "Name it in the header, or remove the value."
                    )
            yield row

    chunks = (Chunk(checked(own), block) for own, block in chain([Chunk(iter(sample))], rest))
    empty = [*blank, *range(width, length)]
    return Table(delimiter, header, columns, sample, chunks, blanks, start, width, empty)


def _ragged(row: Record, width: int, has_header: bool, source: str) -> InputError:
    count = len(row.cells)
    advice = (
        "Put quotes around cells that contain the delimiter, and give every column a name."
        if count > width
        else "Complete the row, or remove it if it is a note."
    )
    return InputError(
        f"{source}, line {row.line}: the row, which starts with {quoted(row.cells[0])}, has "
        f"{count:,} cell{'s' * (count > 1)}, but "
        f"{'the header has' if has_header else 'the other rows have'} {width:,}. {advice}"
    )
