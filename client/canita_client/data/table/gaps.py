"""Rows with missing cells: which are dropped, and what is said about them."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from canita_client.data.columns import ColumnRoles
from canita_client.data.matrix import Matrix, find_nans
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.text import counted
from canita_common.arrays import Ints
from canita_common.errors import InputError

log = logging.getLogger("canita.data")

_MOST_NAMED = 8


class Gaps(NamedTuple):
    """The row and the table's column of each missing cell."""

    rows: Ints
    columns: Ints

    @classmethod
    def find(cls, features: Matrix, unlabelled: Ints, roles: ColumnRoles) -> "Gaps":
        """Labels that came apart from the table are in column -1."""
        rows, indices = find_nans(features)
        columns = np.array(roles.features)[indices]
        of_labels = np.full(len(unlabelled), _label_column(roles))
        return cls(np.append(rows, unlabelled), np.append(columns, of_labels))

    def where(self, chosen: NDArray[np.bool_]) -> "Gaps":
        return Gaps(self.rows[chosen], self.columns[chosen])

    def by_column(self, roles: ColumnRoles) -> str:
        columns, counts = np.unique(self.columns, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:_MOST_NAMED]
        named = ", ".join(f"{_described(roles, columns[i])} ({counts[i]:,})" for i in order)
        return named + f" and {len(columns) - len(order):,} more" * (len(columns) > len(order))


def fills_gaps(options: ReadOptions, purpose: Purpose) -> bool:
    if purpose.model is None:
        return options.missing == "mean"
    if options.missing == "mean" and not purpose.model.fills_gaps:
        raise InputError(
            "the model holds no means to fill in, since it was not trained with --missing mean. "
            "Leave that option out here, or train with it."
        )
    return purpose.model.fills_gaps and options.missing in (None, "mean")


def refuse_gaps(gaps: Gaps, roles: ColumnRoles, locate: Callable[[int], str]) -> None:
    if len(gaps.rows):
        first = gaps.rows.argmin()
        raise InputError(
            f"{locate(gaps.rows[first])}, {_described(roles, gaps.columns[first])}: the cell is "
            "empty or missing. Fill it in, --ignore the column, or give --missing drop."
        )


def rows_to_drop(
    gaps: Gaps, rows: int, roles: ColumnRoles, source: str, purpose: Purpose, fill: bool
) -> NDArray[np.bool_]:
    """Says what becomes of every gap. Raises InputError if no labelled row would be left."""
    fatal = np.isin(gaps.columns, _essential(roles)) | (not fill)
    if not purpose.labelled:  # A row of nothing but means would be a prediction about nobody.
        fatal |= np.bincount(gaps.rows, minlength=rows)[gaps.rows] >= len(roles.predictors)
    dropped = np.zeros(rows, bool)
    dropped[gaps.rows[fatal]] = True
    if len((filled := gaps.where(~dropped[gaps.rows])).rows):
        log.warning(
            "%s: filling %s with the %s mean, in %s.",
            *(source, counted(len(filled.rows), "missing cell")),
            *("model's" if purpose.model else "pooled", filled.by_column(roles)),
        )
    if dropped.any():
        _report(gaps.where(fatal), int(dropped.sum()), rows, roles, source, purpose)
    return dropped


def _report(
    gaps: Gaps, lost: int, rows: int, roles: ColumnRoles, source: str, purpose: Purpose
) -> None:
    facts = f"{lost:,} of {counted(rows, 'row')}, for missing cells in {gaps.by_column(roles)}"
    remedy = "" if purpose.model else _remedy(gaps, rows, roles)
    if not purpose.labelled:
        log.warning("%s: leaving the prediction empty in %s.", source, facts)
    elif lost == rows:
        raise InputError(f"{source} has no complete row: it would lose {facts}.{remedy}")
    elif 2 * lost > rows:
        log.warning("WARNING: %s LOSES MOST OF ITS ROWS. Dropped %s.%s", source, facts, remedy)
    else:
        log.warning("%s: dropped %s.", source, facts)


def _remedy(gaps: Gaps, rows: int, roles: ColumnRoles) -> str:
    columns, counts = np.unique(gaps.columns, return_counts=True)
    worst = columns[(2 * counts >= counts.max()) & ~np.isin(columns, _essential(roles))]
    if not len(worst):
        flags = {roles.weights: "--weights", roles.offset: "--offset"}
        return f" Check {flags.get(columns[counts.argmax()], '--label')}."
    if len(worst) > _MOST_NAMED or len(worst) == len(roles.predictors):
        return " --missing mean fills the gaps in."
    left = rows - len(np.unique(gaps.rows[~np.isin(gaps.columns, worst)]))
    return (
        f" With --ignore {','.join(map(roles.option, worst.tolist()))} at every site, "
        f"{counted(left, 'row')} would stay here. Or --missing mean fills the gaps in."
    )


def _essential(roles: ColumnRoles) -> list[int]:
    """The columns whose gaps are never filled."""
    return [c for c in (_label_column(roles), roles.weights, roles.offset) if c is not None]


def _label_column(roles: ColumnRoles) -> int:
    return -1 if roles.label is None else roles.label


def _described(roles: ColumnRoles, column: int) -> str:
    return "the labels" if column < 0 else roles.describe(column)
