"""Reads the rows of a table of text into a data set."""

import logging
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.columns import ColumnRoles
from canita_client.data.csv.plain import PlainReader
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
    reader = _Reader(open_table(records, source, options, purpose), source, options, purpose)
    reader.read_rows()
    return reader.dataset()


class _Reader:
    def __init__(self, table: Table, source: str, options: ReadOptions, purpose: Purpose) -> None:
        self._table, self._source, self._options, self._purpose = table, source, options, purpose
        roles = self._roles = table.columns
        self._wanted = roles.features if roles.label is None else [*roles.features, roles.label]
        self._count = len(roles.features)
        is_text = None if roles.label is None else not _mostly_numerals(table.sample, roles.label)
        self._numbers = NumberReader(source, table.delimiter, options.decimal)
        self._builder = TableBuilder(
            roles, source, options, purpose, self._numbers, "line", is_text
        )
        self._spellings = self._builder.cells.texts.get(self._count)
        self._labels = array("d")
        """Numbers, or the codes of `_spellings`."""
        self._kept: list[list[str]] = [[] for _ in roles.kept]
        self._last = table.sample[-1]
        self._plain: PlainReader | None = None

    def read_rows(self) -> None:
        batch: list[Record] = []
        step = max(1, _CELLS_PER_STEP // len(self._last.cells))
        for records, block in self._table.chunks:
            if block and self._plain:
                self._add_records(batch)
                if rows := self._plain.read(block):
                    self._add(*rows)
                    continue
            for record in records:
                batch.append(record)
                if len(batch) == step:
                    self._add_records(batch)
        self._add_records(batch)

    def _add_records(self, batch: list[Record]) -> None:
        """This empties the batch."""
        if not batch:
            return
        cells = _matrix(batch, self._table.width)
        try:
            values = self._builder.cells.read(cells[:, self._wanted])
        except CellError as error:
            row, index = divmod(error.position, len(self._wanted))
            refuse_named_total(batch[row], self._source)
            column, fault = self._wanted[index], error.fault
            if index == self._count and not is_numeral(cells[row, column]):
                fault = _label_fault(cells[row, column], "numbers")
            if sum(bool(cell.strip()) for cell in cells[row]) == 1:
                fault += " If the row is a note, remove it."
            where = f"{self._source}, line {batch[row].line}, {self._roles.describe(column)}"
            raise InputError(f"{where}: {fault}") from None
        if not self._builder.lines:
            self._after_first_batch(values)
        for column, own in zip(self._roles.kept, self._kept, strict=True):
            own += cells[:, column].tolist()
        self._add([row.line for row in batch], values, batch[-1])
        batch.clear()

    def _after_first_batch(self, values: Floats) -> None:
        texts, delimiter = self._builder.text_features, self._table.delimiter
        if self._purpose.model is None:
            _warn_of_ids(values[:, : self._count], texts, self._roles, self._source)
        if texts and delimiter in ",;|\t" and not self._kept:
            self._plain = PlainReader(self._table, self._wanted, self._builder.cells, self._numbers)

    def _add(self, lines: Sequence[int], values: Floats, last: Record) -> None:
        self._builder.add(lines, values[:, : self._count])
        self._labels.frombytes(values[:, self._count :].tobytes())
        self._last = last
        if self._spellings and self._spellings.words > MAX_CLASSES:  # Refuse a column of ids early.
            self._word_labels(self._spellings.cells)

    def dataset(self) -> Dataset:
        table, builder = self._table, self._builder
        refuse_named_total(self._last, self._source, self._occurrences)
        refuse_summed_total(builder.matrix(), builder.text_features, self._last, self._source)
        values = np.frombuffer(self._labels)
        missing = np.flatnonzero(np.isnan(values))
        if self._spellings and self._spellings.cells:
            values = self._word_labels(self._spellings.cells)
            if not table.header and self._options.header is None:
                _warn_of_lone_label(values, builder.lines[0], self._source)
        data = builder.finish(
            Labels(values, "int" if _are_integers(values, table) else "", missing)
        )
        if self._purpose.labelled or not builder.lines:
            return data
        lines = np.array(builder.lines)
        is_blank = table.blanks.among(lines, table.start, table.width, self._source)
        copies = zip(map(self._roles.title, self._roles.kept), self._kept, strict=True)
        return replace(
            data,
            left_out=_with_blanks(data.left_out, is_blank, True),
            kept=tuple((name, _with_blanks(own, is_blank, "").tolist()) for name, own in copies),
        )

    def _occurrences(self, cell: str) -> int:
        """The most rows that hold this text in any one column."""
        matrix: Any = self._builder.matrix()  # It is sparse if a feature holds text.
        most = 0
        for index, spellings in self._builder.cells.texts.items():
            codes = matrix.data[matrix.indices == index] if index < self._count else self._labels
            most = max(most, int(np.count_nonzero(np.equal(codes, spellings.get(cell, 0)))))
        return most

    def _word_labels(self, cells: list[str]) -> NDArray[Any]:
        """The labels that the codes stand for. A row without one gets the first."""
        which = np.nan_to_num(self._labels, nan=1).astype(np.intp) - 1
        numerals = [index for index, cell in enumerate(cells) if is_numeral(cell)]
        if len(numerals) == len(cells):  # The first rows had no labels to tell by.
            with suppress(CellError):
                return self._numbers.read(cells)[which]
        labels = word_labels(np.array(cells, object)[which].tolist(), self._locate_label)
        for index in numerals[:1]:
            where = self._locate_label(self._labels.index(index + 1))
            raise InputError(f"{where}: {_label_fault(cells[index], 'words')}")
        return labels

    def _locate_label(self, row: int) -> str:
        return f"{self._builder.locate(row)}, {self._roles.describe(self._wanted[-1])}"


def _matrix(rows: Sequence[Record], width: int) -> NDArray[np.object_]:
    cells = chain.from_iterable(
        row.cells if len(row.cells) == width else row.cells[:width] for row in rows
    )
    return np.fromiter(cells, object, len(rows) * width).reshape(-1, width)


def _with_blanks(values: Any, is_blank: NDArray[np.bool_], filler: bool | str) -> NDArray[Any]:
    spread = np.full(len(is_blank), filler, bool if isinstance(filler, bool) else object)
    spread[~is_blank] = values
    return spread


def _mostly_numerals(sample: Sequence[Record], column: int) -> bool:
    cells = [row.cells[column] for row in sample if column < len(row.cells)]
    cells = [cell for cell in cells if not is_gap_among_numbers(cell)]
    return 2 * sum(map(is_numeral, cells)) >= max(len(cells), 1)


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
    counts_rows &= np.isin(roles.features, roles.predictors)
    for index in np.flatnonzero(counts_rows)[:1]:
        log.warning(
            "%s: %s counts the rows, yet is used as a feature. If it is an id, --ignore it.",
            *(source, roles.describe(roles.features[index])),
        )
