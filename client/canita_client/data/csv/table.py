"""CSV and TSV, as spreadsheets and databases export them."""

import logging
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from canita_client.data.columns import ColumnRoles, choose_columns, expected_names
from canita_client.data.csv.blank_lines import BlankLines
from canita_client.data.csv.header import filled, find_header
from canita_client.data.csv.numbers import CellError, NumberReader, is_number, is_numeral
from canita_client.data.csv.records import Record, read_records, usual
from canita_client.data.csv.totals import refuse_named_total, refuse_summed_total
from canita_client.data.dataset import Dataset
from canita_client.data.labels import word_labels
from canita_client.data.memory import RowCollector
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.stream import Block
from canita_client.data.text import is_missing, quoted
from canita_common.errors import InputError
from canita_common.limits import MAX_CLASSES
from canita_common.shape import LabelType

log = logging.getLogger("canita.data")

_CELLS_PER_STEP = 2**15


class Table(NamedTuple):
    delimiter: str
    header: Record | None
    columns: ColumnRoles
    sample: Sequence[Record]
    rows: Iterator[Record]
    """All rows of data, the sample included, each with a cell for every column."""
    blanks: BlankLines
    start: int
    """The first line below the header or the titles."""
    width: int


def open_table(
    blocks: Iterable[Block], source: str, options: ReadOptions, purpose: Purpose
) -> Table:
    delimiter, sample, rest, blanks = read_records(blocks, source)
    header, start = None, 1
    if sample:
        expected = expected_names(options, purpose)
        header, rows = find_header(sample, expected, options.header, source)
        if len(rows) < len(sample):
            start = header.line + 1 if header else rows[0].line
        sample = [*rows] or [*islice(rest, 1)]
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

    def checked() -> Iterator[Record]:
        for row in chain(sample, rest):
            cells = row.cells
            if has_words and cells[:width] == names:  # Files were joined end to end.
                blanks.add(row.line, 1, 0)
                continue
            if len(cells) < width or filled(cells) > width:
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

    return Table(delimiter, header, columns, sample, checked(), blanks, start, width)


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


def read_table(
    blocks: Iterable[Block], source: str, options: ReadOptions, purpose: Purpose
) -> Dataset:
    table = open_table(blocks, source, options, purpose)
    columns, label = table.columns, table.columns.label
    count = len(columns.features)
    wanted, words = columns.features, None
    if label is not None and _mostly_numbers(table.sample, label):
        wanted = [*wanted, label]
    elif label is not None:
        words = _Words(source, label, columns.describe(label))
    reader = NumberReader(source, table.delimiter, options.decimal)
    rows, numbers, last = RowCollector(source), array("d"), table.sample[-1]
    lines = array("q")

    while batch := list(islice(table.rows, max(1, _CELLS_PER_STEP // len(last.cells)))):
        last = batch[-1]
        cells = [row.cells[column] for row in batch for column in wanted]
        try:
            values = reader.read(cells).reshape(len(batch), len(wanted))
        except CellError as error:
            place, column = divmod(error.place, len(wanted))
            refuse_named_total(batch[place], source)
            fault = error.fault
            if column == count and not is_numeral(cells[error.place]):
                fault = _label_fault(cells[error.place], "numbers")
            where = f"{source}, line {batch[place].line}, {columns.describe(wanted[column])}"
            raise InputError(f"{where}: {fault}") from None
        if not rows.rows and purpose.model is None:
            _warn_of_ids(values[:, :count], columns, source)
        rows.add_dense(values[:, :count])
        numbers.frombytes(values[:, count:].tobytes())
        if words:
            words.add(batch)
        if not purpose.labelled:
            lines.extend(row.line for row in batch)

    features = rows.matrix(count)
    refuse_named_total(last, source, words.texts if words else ())
    refuse_summed_total(features, last, source)
    header_guessed = not table.header and options.header is None
    labels = words.labels(header_guessed=header_guessed) if words else np.frombuffer(numbers)
    data = columns.dataset(features, labels, _label_type(labels, table), source)
    if purpose.labelled or not lines:
        return data
    is_blank = table.blanks.among(np.array(lines), table.start, table.width, source)
    return replace(data, is_blank=is_blank)


def _label_type(labels: NDArray[Any], table: Table) -> LabelType:
    """Labels are integers if all are whole, and the first are written as 1 and not as 1.0."""
    column = table.columns.label
    if column is None or labels.dtype.kind != "f" or (labels % 1).any():
        return ""
    return "" if any(mark in row.cells[column] for row in table.sample for mark in ".,") else "int"


class _Words:
    """A column of labels that are words."""

    def __init__(self, source: str, column: int, description: str) -> None:
        self._source, self._column, self._description = source, column, description
        self.texts: list[str] = []
        self._lines = array("q")
        self._distinct: dict[str, str] = {}

    def add(self, rows: Sequence[Record]) -> None:
        before = len(self._distinct)
        cells = (row.cells[self._column] for row in rows)
        self.texts += [self._distinct.setdefault(cell, cell) for cell in cells]
        self._lines.extend(row.line for row in rows)
        if before <= MAX_CLASSES < len(self._distinct):  # Refuse a column of ids early.
            word_labels(self.texts, self._where)

    def labels(self, *, header_guessed: bool) -> NDArray[Any]:
        if not self.texts:
            return np.empty(0)
        labels = word_labels(self.texts, self._where)
        for word in filter(is_numeral, self._distinct):
            raise InputError(
                f"{self._where(self.texts.index(word))}: {_label_fault(word, 'words')}"
            )
        if header_guessed and len(labels) > 16 and np.count_nonzero(labels == labels[0]) == 1:
            log.warning(
                "%s: only line %d has the label %s. If that line is the header, give --header yes.",
                *(self._source, self._lines[0], quoted(self.texts[0])),
            )
        return labels

    def _where(self, row: int) -> str:
        return f"{self._source}, line {self._lines[row]}, {self._description}"


def _mostly_numbers(sample: Sequence[Record], column: int) -> bool:
    cells = [row.cells[column] for row in sample if column < len(row.cells)]
    cells = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _label_fault(cell: str, others: str) -> str:
    if is_missing(cell):
        return f"the label is missing or empty ({quoted(cell)}). Fill it in, or remove the row."
    return (
        f"the label is {quoted(cell)}, but the others are {others}. Make all labels numbers or "
        "all words. If this line is the header, give --header yes."
    )


def _warn_of_ids(values: NDArray[Any], columns: ColumnRoles, source: str) -> None:
    if len(values) >= 16:
        for place in np.flatnonzero((np.diff(values, axis=0) == 1).all(axis=0))[:1]:
            log.warning(
                "%s: %s counts the rows, yet is used as a feature. If it is an id, --ignore it.",
                *(source, columns.describe(columns.features[place])),
            )
