"""Turning batches of cells into floats: a number's value, a text's code, and NaN for a gap."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.table.numbers import CellError, NumberReader, is_number
from canita_client.data.text import is_gap_among_numbers, is_missing, tidy
from canita_common.arrays import Floats

_CELLS_SEEN = 300


class Spellings(dict[str, float]):
    """A code from 1 for each distinct cell of a column, in the order in which they come."""

    def __init__(self) -> None:
        self.cells: list[str] = []
        self.words = 0
        """How many of them are not numbers."""

    def __missing__(self, cell: str) -> float:
        code = math.nan
        if not is_missing(tidy(cell)):
            self.cells.append(cell)
            self.words += not is_number(cell)
            code = float(len(self.cells))
        self[cell] = code
        return code

    def codes(self, cells: Sequence[str]) -> Floats:
        return np.fromiter(map(self.__getitem__, cells), np.float64, len(cells))


class CellReader:
    """The first batch shows which columns hold numbers. The others are coded as text.

    A CellError's `position` counts the batch's cells row by row.
    """

    def __init__(self, numbers: NumberReader, is_text: Mapping[int, bool]) -> None:
        """`is_text` has the columns whose kind is known beforehand."""
        self._numbers, self._is_text = numbers, is_text
        self.texts = {index: Spellings() for index, text in is_text.items() if text}
        self._numeric: list[int] | None = None

    def read(self, cells: NDArray[np.object_]) -> Floats:
        """From a matrix of strings."""
        rows, width = cells.shape
        if self._numeric is None:
            self._choose(cells.T)
        numeric, values = self._numeric or [], np.empty((rows, width))
        try:
            read = self._numbers.read(cells[:, numeric].ravel().tolist())
        except CellError as error:
            row, index = divmod(error.position, len(numeric))
            raise CellError(row * width + numeric[index], error.fault) from None
        values[:, numeric] = read.reshape(rows, len(numeric))
        for index, spellings in self.texts.items():
            values[:, index] = spellings.codes(cells[:, index].tolist())
        return values

    def read_columns(self, columns: Sequence[NDArray[Any]]) -> Floats:
        """From an array for each column, of numbers or of any objects."""
        if self._numeric is None:
            self._choose(columns)
        values = np.empty((len(columns[0]), len(columns)))
        for index, column in enumerate(columns):
            if index in self.texts:
                values[:, index] = self.texts[index].codes(as_cells(column))
            elif column.dtype.kind in "biuf" and not np.isinf(column).any():
                values[:, index] = column
            else:
                try:
                    values[:, index] = self._numbers.read(as_cells(column))
                except CellError as error:
                    raise CellError(error.position * len(columns) + index, error.fault) from None
        return values

    def _choose(self, columns: Any) -> None:
        for index, column in enumerate(columns):
            is_known = index in self._is_text or column.dtype.kind in "biuf"
            if not (is_known or _mostly_numbers(as_cells(column[:_CELLS_SEEN]))):
                self.texts[index] = Spellings()
        self._numeric = [index for index in range(len(columns)) if index not in self.texts]


def _mostly_numbers(cells: Sequence[str]) -> bool:
    numbers = words = 0
    for cell in cells:
        if is_number(cell):
            numbers += 1
        else:
            words += not is_gap_among_numbers(cell)
        if 2 * max(numbers, words) > len(cells):
            break
    return numbers >= max(words, 1)


def as_cells(column: NDArray[Any]) -> list[str]:
    """As they would stand in a CSV file. Dates come out as text, and any kind of null as empty."""
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        column = column.astype(str)  # The shortest digits that give this float32.
    return [item if type(item) is str else _as_cell(item) for item in column.tolist()]


def _as_cell(item: object) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    text = str(float(item) if isinstance(item, np.floating | Fraction) else item)
    return "" if item is None or text in ("nan", "NaT", "<NA>") else text
