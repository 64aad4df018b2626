"""Reads the rows of a table of text into a data set."""

import logging
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.columns import ColumnRoles
from canita_client.data.csv.records import Record, Records
from canita_client.data.csv.table import Table, open_table
from canita_client.data.csv.totals import refuse_named_total, refuse_summed_total
from canita_client.data.dataset import Dataset
from canita_client.data.labels import Labels, word_labels
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.table.builder import TableBuilder
from canita_client.data.table.numbers import CellError, NumberReader, is_numeral
from canita_client.data.text import is_gap_among_numbers, quoted
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.limits import MAX_CLASSES

log = logging.getLogger("canita.data")

_CELLS_PER_STEP = 2**15


def read_table(records: Records, source: str, options: ReadOptions, purpose: Purpose) -> Dataset:
    table = open_table(records, source, options, purpose)
    roles, label, count = table.columns, table.columns.label, len(table.columns.features)
    wanted = roles.features if label is None else [*roles.features, label]
    is_text = None if label is None else not _mostly_numerals(table.sample, label)
    numbers = NumberReader(source, table.delimiter, options.decimal)
    builder = TableBuilder(roles, source, options, purpose, numbers, "line", is_text)
    words, codes, last = builder.cells.texts.get(count), array("d"), table.sample[-1]
    kept: list[list[str]] = [[] for _ in roles.kept]

    def locate_label(row: int) -> str:
        return f"{builder.locate(row)}, {roles.describe(wanted[-1])}"

    while batch := list(islice(table.rows, max(1, _CELLS_PER_STEP // len(last.cells)))):
        last, cells = batch[-1], _matrix(batch, table.width)
        try:
            values = builder.cells.read(cells[:, wanted])
        except CellError as error:
            row, place = divmod(error.place, len(wanted))
            refuse_named_total(batch[row], source)
            cell, fault = cells[row, wanted[place]], error.fault
            if place == count and not is_numeral(cell):
                fault = _label_fault(cell, "numbers")
            where = f"{source}, line {batch[row].line}, {roles.describe(wanted[place])}"
            raise InputError(f"{where}: {fault}") from None
        if not builder.lines and purpose.model is None:
            _warn_of_ids(values[:, :count], builder.text_places, roles, source)
        builder.add([row.line for row in batch], values[:, :count])
        codes.frombytes(values[:, count:].tobytes())
        for column, own in zip(roles.kept, kept, strict=True):
            own += cells[:, column].tolist()
        if words is not None and words.words > MAX_CLASSES:  # Refuse a column of ids early.
            _words(np.array(codes), words.cells, numbers, locate_label)

    refuse_named_total(last, source, lambda cell: _occurrences(cell, builder, codes))
    refuse_summed_total(builder.matrix(), builder.text_places, last, source)
    values, missing = np.frombuffer(codes), np.flatnonzero(np.isnan(codes))
    if words is not None and words.cells:
        values = _words(values, words.cells, numbers, locate_label)
        if not table.header and options.header is None:
            _warn_of_lone_label(values, builder.lines[0], source)
    labels = Labels(values, "int" if _are_integers(values, table) else "", missing)
    data = builder.finish(labels)
    if purpose.labelled:
        return data
    is_blank = table.blanks.among(np.array(builder.lines), table.start, table.width, source)
    copies = zip(map(roles.title, roles.kept), kept, strict=True)
    return replace(
        data,
        left_out=_with_blanks(data.left_out, is_blank, True),
        kept=tuple((name, _with_blanks(own, is_blank, "").tolist()) for name, own in copies),
    )


def _matrix(rows: Sequence[Record], width: int) -> NDArray[np.object_]:
    cells = chain.from_iterable(
        row.cells if len(row.cells) == width else row.cells[:width] for row in rows
    )
    return np.fromiter(cells, object, len(rows) * width).reshape(-1, width)


def _with_blanks(values: Any, is_blank: NDArray[np.bool_], filler: bool | str) -> NDArray[Any]:
    spread = np.full(len(is_blank), filler, bool if isinstance(filler, bool) else object)
    spread[~is_blank] = values
    return spread


def _occurrences(cell: str, builder: TableBuilder, labels: Sequence[float]) -> int:
    """The most rows that hold this text in any one column."""
    matrix, most = builder.matrix(), 0
    for place, spellings in builder.cells.texts.items():
        codes = matrix.data[matrix.indices == place] if place < matrix.shape[1] else labels
        most = max(most, int(np.count_nonzero(np.equal(codes, spellings.get(cell, 0)))))
    return most


def _mostly_numerals(sample: Sequence[Record], column: int) -> bool:
    cells = [row.cells[column] for row in sample if column < len(row.cells)]
    cells = [cell for cell in cells if not is_gap_among_numbers(cell)]
    return 2 * sum(map(is_numeral, cells)) >= max(len(cells), 1)


def _words(
    codes: Floats, cells: list[str], numbers: NumberReader, locate: Callable[[int], str]
) -> NDArray[Any]:
    """The labels that the codes stand for. A row without one gets the first."""
    which = np.nan_to_num(codes, nan=1).astype(np.intp) - 1
    numerals = [place for place, cell in enumerate(cells) if is_numeral(cell)]
    if len(numerals) == len(cells):  # The first rows had no labels to tell by.
        with suppress(CellError):
            return numbers.read(cells)[which]
    labels = word_labels(np.array(cells, object)[which].tolist(), locate)
    for place in numerals[:1]:
        where = locate(int(np.argmax(codes == place + 1)))
        raise InputError(f"{where}: {_label_fault(cells[place], 'words')}")
    return labels


def _are_integers(labels: NDArray[Any], table: Table) -> bool:
    """Labels are integers if all are whole, and the first are written as 1 and not as 1.0."""
    column = table.columns.label
    if column is None or labels.dtype.kind != "f" or (labels % 1 > 0).any():
        return False
    return not any(mark in row.cells[column] for row in table.sample for mark in ".,")


def _label_fault(cell: str, others: str) -> str:
    return (
        f"the label is {quoted(cell)}, but the others are {others}. Make all labels numbers or "
        "all words. If this line is the header, give --header yes."
    )


def _warn_of_lone_label(labels: NDArray[Any], line: int, source: str) -> None:
    if len(labels) > 16 and np.count_nonzero(labels == labels[0]) == 1:
        log.warning(
            "%s: only line %d has the label %s. If that line is the header, give --header yes.",
            *(source, line, quoted(str(labels[0]))),
        )


def _warn_of_ids(values: Floats, texts: Sequence[int], roles: ColumnRoles, source: str) -> None:
    counts_rows = (np.diff(values, axis=0) == 1).all(axis=0) & (len(values) >= 16)
    counts_rows[list(texts)] = False
    for place in np.flatnonzero(counts_rows)[:1]:
        log.warning(
            "%s: %s counts the rows, yet is used as a feature. If it is an id, --ignore it.",
            *(source, roles.describe(roles.features[place])),
        )
