"""Collects a table's rows, and once all are in settles its categories and gaps."""

import logging
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.columns import ColumnRoles
from canita_client.data.dataset import Dataset
from canita_client.data.encoding import level_counts, level_numbers, recode, without_unused_levels
from canita_client.data.labels import Labels, first_negative
from canita_client.data.matrix import DenseRows, Matrix, dense_blocks, take_columns
from canita_client.data.memory import CellCollector
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.table import categories
from canita_client.data.table.cells import CellReader
from canita_client.data.table.gaps import Gaps, fills_gaps, refuse_gaps, rows_to_drop
from canita_client.data.table.numbers import CellError, NumberReader, canonical, is_number
from canita_client.data.text import is_gap_among_numbers, quoted, tidy
from canita_client.data.weights import RowValues, check_weights
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.limits import MAX_LEVELS
from canita_common.shape import look_alikes, match_key, sorted_levels

log = logging.getLogger("canita.data")

_MOST_SPELLINGS = 10 * MAX_LEVELS
"""A column of ids is refused once it has so many, before it takes much memory."""


class TableBuilder:
    """A `column` counts all of the table's columns, and a `feature` only `roles.features`."""

    def __init__(
        self,
        roles: ColumnRoles,
        source: str,
        options: ReadOptions,
        purpose: Purpose,
        numbers: NumberReader,
        unit: str,
        label_is_text: bool | None = None,
    ) -> None:
        """`unit` is what messages call a row. With `label_is_text`, `cells` reads labels too, as
        one more column after the features.
        """
        self._roles, self._source, self._unit = roles, source, unit
        self._options, self._purpose, self._numbers = options, purpose, numbers
        self._fill = fills_gaps(options, purpose)
        self._is_text = _known_kinds(roles, purpose)
        label = {} if label_is_text is None else {len(roles.features): label_is_text}
        self.cells = CellReader(numbers, self._is_text | label)
        self._rows = CellCollector(source, len(roles.features))
        self.lines = array("q")
        """The number by which a user finds each row."""

    @property
    def text_features(self) -> list[int]:
        return [j for j in sorted(self.cells.texts) if j < len(self._roles.features)]

    def locate(self, row: int) -> str:
        return f"{self._source}, {self._unit} {self.lines[row]}"

    def add(self, lines: Iterable[int], values: Floats) -> None:
        """`values` are the features as `cells` has read them."""
        self.lines.extend(lines)
        if self._fill or self.text_features:  # Levels and gaps become terms entry by entry.
            self._rows.make_sparse()
        self._rows.add(values)
        for feature in () if self._purpose.model else self.text_features:
            spellings = self.cells.texts[feature]
            # Numbers that are not declared as levels may yet be a column of numbers.
            distinct = len(spellings.cells) if feature in self._is_text else spellings.words
            if distinct > _MOST_SPELLINGS:
                self._check_category(feature, spellings.cells, np.ones(len(spellings.cells), int))

    def borrow(self, cells: Floats) -> bool:
        """Take these numbers as the whole table, without a copy, if none needs a closer look."""
        has_infinity = any(np.isinf(block).any() for _, block in dense_blocks(DenseRows(cells)))
        if self._fill or self.text_features or has_infinity or not self._rows.borrow(cells):
            return False
        self.lines.extend(range(len(cells)))
        return True

    def add_columns(self, lines: Sequence[int], columns: Sequence[NDArray[Any]]) -> None:
        try:
            self.add(lines, self.cells.read_columns(columns))
        except CellError as error:
            row, feature = divmod(error.position, len(columns))
            where = f"{self._source}, {self._unit} {lines[row]}, {self._describe(feature)}"
            raise InputError(f"{where}: {error.fault}") from None

    def matrix(self) -> Matrix:
        """The rows so far. No more can be added afterwards."""
        return self._rows.matrix()

    def finish(self, labels: Labels, apart: RowValues | None = None) -> Dataset:
        """`apart` holds weights and offsets that are no columns of the table."""
        features, roles = self.matrix(), self._roles
        levels = self._settle_texts(features)
        gaps, values = Gaps.find(features, labels.missing, roles), labels.values
        if self._options.missing == "refuse":
            refuse_gaps(gaps, roles, self.locate)
        row_values = self._row_values(features, apart or RowValues())
        if len(predictors := np.searchsorted(roles.features, roles.predictors)) < len(levels):
            features, levels = take_columns(features, predictors), [levels[p] for p in predictors]
        rows = features.shape[0]
        dropped = rows_to_drop(gaps, rows, roles, self._source, self._purpose, self._fill)
        dropped = row_values.weightless(dropped, self._source)
        if dropped.any():
            features, values = features[~dropped], values[~dropped] if len(values) else values
            levels = without_unused_levels(features, levels)
        return replace(
            row_values.attach(roles.dataset(features, values, labels.kind, self._source), dropped),
            levels=tuple(levels) if any(levels) else (),
            fills_gaps=self._fill,
            first_negative=first_negative(
                values, lambda k: self.locate(np.flatnonzero(~dropped)[k])
            ),
        )

    def _row_values(self, features: Matrix, apart: RowValues) -> RowValues:
        roles, (weights, offsets) = self._roles, apart
        if roles.weights is not None:
            feature = roles.features.index(roles.weights)
            weights = features[:, [feature]].toarray().ravel()
            check_weights(weights, lambda row: f"{self.locate(row)}, {self._describe(feature)}")
        if roles.offset is not None:
            offsets = features[:, [roles.features.index(roles.offset)]].toarray().ravel()
        return RowValues(weights, offsets)

    def _settle_texts(self, features: csr_array) -> list[tuple[str, ...]]:
        """Replace each text's code by the number of its level, or by its value after all."""
        levels: list[tuple[str, ...]] = [()] * features.shape[1]
        texts = {feature: self.cells.texts[feature].cells for feature in self.text_features}
        counts = level_counts(features, [texts.get(feature, ()) for feature in range(len(levels))])
        tables: dict[int, NDArray[Any]] = {}
        for feature, cells in texts.items():
            if feature not in self._is_text and _holds_numbers(cells, counts[feature]):
                tables[feature] = self._values(features, feature, cells)
            elif cells:
                spelt = [canonical(cell, self._numbers.mark) for cell in cells]
                commonest_first = np.argsort(-counts[feature], kind="stable").tolist()
                levels[feature] = sorted_levels(spelt[code] for code in commonest_first)
                tables[feature] = level_numbers(spelt, levels[feature])
                if self._purpose.model is None:
                    rows = np.bincount(tables[feature], counts[feature])[1:].astype(int)
                    self._check_category(feature, levels[feature], rows)
                    self._warn_of_merged_codes(feature, cells, spelt)
        recode(features, tables)
        if any(not table.all() for table in tables.values()):
            features.eliminate_zeros()
        return levels

    def _values(self, features: csr_array, feature: int, cells: Sequence[str]) -> Floats:
        try:
            return self._numbers.read(cells)
        except CellError as error:
            entry = np.argmax((features.indices == feature) & (features.data == error.position + 1))
            row = int(np.searchsorted(features.indptr, entry, side="right")) - 1
            where = f"{self.locate(row)}, {self._describe(feature)}"
            raise InputError(f"{where}: {error.fault}") from None

    def _check_category(self, feature: int, levels: Sequence[str], counts: Ints) -> None:
        column, other_way = self._roles.features[feature], ""
        option, fault = self._roles.option(column), categories.beyond_limits(levels)
        if not (fault or column in self._roles.categorical):
            fault = categories.doubt(self._roles.title(column), levels, counts)
            other_way = f" If it is a category, which all may see, give --categorical {option}."
        if fault:
            raise InputError(
                f"{self._source}: {self._describe(feature)} {fault}. None of its values has been "
                f"sent. Leave it out with --ignore {option}.{other_way}"
            )
        if pair := look_alikes(levels):
            log.warning(
                "%s: %s has the levels %s and %s. If they are one, spell them the same way.",
                *(self._source, self._describe(feature), *map(quoted, pair)),
            )

    def _warn_of_merged_codes(self, feature: int, cells: Sequence[str], spelt: list[str]) -> None:
        """250.1 and 250.10 are one number, but may be two diagnoses."""
        first: dict[str, str] = {}
        for cell, level in zip(map(tidy, cells), spelt, strict=True):
            if first.setdefault(level, cell) != cell:
                log.warning(
                    "%s: in %s, %s and %s are one number, and so one level. If they are different "
                    "codes, put a letter before each.",
                    *(self._source, self._describe(feature), quoted(first[level]), quoted(cell)),
                )
                return

    def _describe(self, feature: int) -> str:
        return self._roles.describe(self._roles.features[feature])


def _known_kinds(roles: ColumnRoles, purpose: Purpose) -> dict[int, bool]:
    """Whether a feature holds text, where the model or else the user says."""
    kinds = _kinds_of_predictors(roles, purpose) | {roles.weights: False, roles.offset: False}
    return {j: kinds[column] for j, column in enumerate(roles.features) if column in kinds}


def _kinds_of_predictors(roles: ColumnRoles, purpose: Purpose) -> dict[int | None, bool]:
    model, columns = purpose.model, roles.predictors
    if model is None:
        return dict.fromkeys(roles.categorical, True)
    if not model.has_categories:
        return dict.fromkeys(columns, False)
    if len(columns) != model.width:  # It will be refused for that, so no cell should be.
        return dict.fromkeys(columns, True)
    kinds = [bool(column.levels) for column in model.encoding]
    by_name = dict(zip(map(match_key, model.names or purpose.column_labels), kinds, strict=False))
    names = [match_key(roles.header[column]) for column in columns] if roles.header else []
    kinds = [by_name[name] for name in names] if names and set(names) == set(by_name) else kinds
    return dict(zip(columns, kinds, strict=True))


def _holds_numbers(cells: Sequence[str], counts: Ints) -> bool:
    """Whether at least half of the rows do. Then the rest are mistakes, not levels."""
    numbers = counts[[is_number(cell) for cell in cells]].sum()
    gaps = counts[[is_gap_among_numbers(cell) for cell in cells]].sum()
    return bool(numbers and 2 * numbers >= counts.sum() - gaps)
