"""CSV and TSV, as spreadsheets and databases export them."""

import logging
import re
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from canita_client.data.columns import Columns, choose_columns, expected_names
from canita_client.data.dataset import Dataset
from canita_client.data.header import filled, find_header
from canita_client.data.memory import RowCollector
from canita_client.data.numerals import CellError, NumberReader, is_number, is_numeral
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.records import Record, read_records, usual
from canita_client.data.stream import Block
from canita_client.data.words import is_missing, quoted, tidy, word_labels
from canita_common.errors import InputError

log = logging.getLogger("canita.data")

_CELLS_PER_STEP = 2**15
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt(summe|ergebnis)?):?", re.IGNORECASE
)


class Table(NamedTuple):
    delimiter: str
    header: Record | None
    columns: Columns
    sample: Sequence[Record]
    rows: Iterator[Record]
    """All rows of data, the sample included, each with a cell for every column."""


def open_table(
    blocks: Iterable[Block], source: str, options: ReadOptions, purpose: Purpose
) -> Table:
    delimiter, sample, rest = read_records(blocks, source)
    header = None
    if sample:
        expected = expected_names(options, purpose)
        header, rows = find_header(sample, expected, options.header, source)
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

    return Table(delimiter, header, columns, sample, checked())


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
    numeric_label = label is not None and _mostly_numbers(table.sample, label)
    wanted = [*columns.features, label] if label is not None and numeric_label else columns.features
    reader = NumberReader(source, table.delimiter, options.decimal)
    rows, numbers, words, lines = RowCollector(source), array("d"), [], array("q")
    last = table.sample[-1]

    while batch := list(islice(table.rows, max(16, _CELLS_PER_STEP // len(last.cells)))):
        last = batch[-1]
        cells = [row.cells[column] for row in batch for column in wanted]
        try:
            values = reader.read(cells).reshape(len(batch), len(wanted))
        except CellError as error:
            place, column = divmod(error.place, len(wanted))
            _refuse_named_total(batch[place], source)
            fault = error.fault
            if column == count and not is_numeral(cells[error.place]):
                fault = _label_fault(cells[error.place], "numbers")
            where = f"{source}, line {batch[place].line}, {columns.describe(wanted[column])}"
            raise InputError(f"{where}: {fault}") from None
        if not rows.rows and purpose.model is None:
            _warn_of_ids(values[:, :count], columns, source)
        rows.add_dense(values[:, :count])
        numbers.frombytes(values[:, count:].tobytes())
        if label is not None and not numeric_label:
            words += [sys.intern(row.cells[label]) for row in batch]
            lines.extend(row.line for row in batch)

    labels: NDArray[Any] = np.frombuffer(numbers)
    features = rows.matrix(count)
    if not (words and _is_total(words[-1]) and words.count(words[-1]) > 1):  # Else a real class.
        _refuse_named_total(last, source)
    _refuse_summed_total(features, last, source)
    if words and label is not None:
        labels = _words(words, lines, source, columns.describe(label))
        is_guess = not table.header and options.header is None and len(labels) > 16
        if is_guess and np.count_nonzero(labels == labels[0]) == 1:
            log.warning(
                "%s: only line %d has the label %s. If that line is the header, give --header yes.",
                *(source, lines[0], quoted(words[0])),
            )
    return columns.dataset(features, labels, source)


def _mostly_numbers(sample: Sequence[Record], column: int) -> bool:
    cells = [row.cells[column] for row in sample if column < len(row.cells)]
    cells = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_numeral, cells)) >= len(cells)


def _words(words: list[str], lines: Sequence[int], source: str, column: str) -> NDArray[Any]:
    def where(row: int) -> str:
        return f"{source}, line {lines[row]}, {column}"

    labels = word_labels(words, where)
    for word in filter(is_numeral, dict.fromkeys(words)):
        raise InputError(f"{where(words.index(word))}: {_label_fault(word, 'words')}")
    return labels


def _label_fault(cell: str, others: str) -> str:
    if is_missing(cell):
        return f"the label is missing or empty ({quoted(cell)}). Fill it in, or remove the row."
    return (
        f"the label is {quoted(cell)}, but the others are {others}. Make all labels numbers or "
        "all words. If this line is the header, give --header yes."
    )


def _warn_of_ids(values: NDArray[Any], columns: Columns, source: str) -> None:
    if len(values) >= 16:
        for place in np.flatnonzero((np.diff(values, axis=0) == 1).all(axis=0))[:1]:
            log.warning(
                "%s: %s counts the rows, yet is used as a feature. If it is an id, --ignore it.",
                *(source, columns.describe(columns.features[place])),
            )


def _is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(tidy(cell)))


def _refuse_named_total(row: Record, source: str) -> None:
    if _is_total(next(cell for cell in row.cells if cell.strip())):
        raise _totals(row, source)


def _refuse_summed_total(features: Any, last: Record, source: str) -> None:
    if features.shape[0] > 5:
        final = features[[-1]].toarray()[0]
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.allclose(features.sum(axis=0), 2 * final, rtol=1e-4, atol=0)
        # Rows of a few zeros and ones can add up by chance.
        if is_sum and np.count_nonzero((final != 0) & (final != 1)) > 1:
            raise _totals(last, source)


def _totals(row: Record, source: str) -> InputError:
    return InputError(
        f"{source}, line {row.line}: this looks like a row of totals. Remove it, or if it is "
        "real data, move it higher up."
    )
