"""From a table's columns to a model's terms, without ever making the rows dense.

In a data set, a category is one column that holds the number of each row's level, from 1.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import find_nans
from canita_client.data.memory import RowCollector
from canita_common.arrays import Floats, Ints
from canita_common.shape import Column, count_terms, match_key

_ENTRIES_PER_STEP = 2**15


def own_encoding(data: Dataset) -> tuple[Column, ...]:
    """The levels of these rows, and their means if gaps are to be filled."""
    if not data.fills_gaps:
        return tuple(map(Column, data.levels))
    if data.weights is not None:
        return _weighted_encoding(data, data.weights)
    width = data.features.shape[1]
    counts, means = present_cells(data), np.zeros(width)
    for columns, cells in _entries(data.features.tocsr()):
        shares = np.nan_to_num(cells) / np.maximum(counts, 1)[columns]
        means += np.bincount(columns, shares, width)
    levels = data.levels or ((),) * width
    each = zip(
        levels, level_counts(data.features, levels), means.tolist(), counts.tolist(), strict=True
    )
    return tuple(
        Column(own, tuple((rows[1:] / count).tolist()) if own else (mean,), count)
        for own, rows, mean, count in each
    )


def _weighted_encoding(data: Dataset, weights: Floats) -> tuple[Column, ...]:
    by_column, encoding = data.features.tocsr().tocsc(), []
    for column, levels in enumerate(data.levels or ((),) * by_column.shape[1]):
        cells = by_column[:, [column]].toarray().ravel()
        own, cells = weights[~np.isnan(cells)], cells[~np.isnan(cells)]
        shares = own / (total := math.fsum(own))
        if levels:
            means = np.bincount(cells.astype(np.intp), shares, len(levels) + 1)[2:].tolist()
        else:
            means = [math.fsum(shares * cells)]
        encoding.append(Column(levels, tuple(means), len(cells), total))
    return tuple(encoding)


def present_cells(data: Dataset) -> Ints:
    """For each column, the rows that have a value."""
    matrix = data.features
    return data.rows - np.bincount(find_nans(matrix)[1], minlength=matrix.shape[1])


def level_counts(matrix: csr_array, levels: Sequence[Sequence[str]]) -> list[Ints]:
    """For each column, the rows of each of its levels."""
    bounds = np.cumsum([0, *map(len, levels)])
    starts, totals = np.where(np.diff(bounds), bounds[:-1], np.nan), np.zeros(bounds[-1] + 1, int)
    for columns, cells in _entries(matrix) if bounds[-1] else ():
        totals += np.bincount(_slots(starts, columns, cells), minlength=len(totals))
    return [totals[start + 1 : stop + 1] for start, stop in pairwise(bounds.tolist())]


def level_numbers(spellings: Sequence[str], levels: Sequence[str]) -> Ints:
    """The number of each spelling among `levels`, or that of the first if it is none of them."""
    numbers = {match_key(level): number for number, level in enumerate(levels, 1)}
    return np.array([numbers.get(match_key(each), 1) for each in spellings], np.int64)


def recode(matrix: csr_array, tables: Mapping[int, NDArray[Any]]) -> None:
    """In place, turn the number k in a column into the k-th entry of that column's table."""
    if not tables:
        return
    starts = np.full(matrix.shape[1], np.nan)
    starts[list(tables)] = np.cumsum([0, *map(len, tables.values())])[:-1]
    joined = np.concatenate([[np.nan], *tables.values()])
    for columns, cells in _entries(matrix):
        slots = _slots(starts, columns, cells)
        np.copyto(cells, joined.take(slots), where=slots > 0)


def without_unused_levels(
    features: csr_array, levels: Sequence[tuple[str, ...]]
) -> list[tuple[str, ...]]:
    """A level that only dropped or held-out rows had is no term, and must not leave the site."""
    used = [counts > 0 for counts in level_counts(features, levels)]
    recode(features, {j: np.cumsum(each) for j, each in enumerate(used) if not each.all()})
    return [
        tuple(level for level, is_used in zip(own, each, strict=True) if is_used)
        for own, each in zip(levels, used, strict=True)
    ]


def _slots(starts: Floats, columns: NDArray[Any], cells: Floats) -> Ints:
    """Each cell's index in one list of all columns' levels: its column's start plus its number.

    It is 0 for a gap, and in a column whose start is NaN.
    """
    slots: Ints = np.fmax(starts.take(columns) + cells, 0).astype(np.int64)
    return slots


def expand(matrix: csr_array, encoding: tuple[Column, ...], source: str) -> csr_array:
    """The terms of rows whose columns and level numbers are those of `encoding`."""
    terms = np.array([column.terms for column in encoding])
    is_category = np.array([bool(column.levels) for column in encoding])
    first, means = np.cumsum(terms) - terms, np.array([m for c in encoding for m in c.means])
    rows = RowCollector(source)
    step = max(1, _ENTRIES_PER_STEP // len(encoding))
    for start in range(0, matrix.shape[0], step):
        bounds = matrix.indptr[start : start + step + 1]
        columns, cells = (a[bounds[0] : bounds[-1]] for a in (matrix.indices, matrix.data))
        # A cell gives one entry, but a first level none, and a gap one for each term of its column.
        has_entry, gap = ~(is_category.take(columns) & (cells == 1)), np.isnan(cells)
        if has_gaps := gap.any():
            origins = np.repeat(np.arange(len(cells)), np.where(gap, terms[columns], has_entry))
        else:
            origins = np.flatnonzero(has_entry)
        columns, values = columns.take(origins), cells.take(origins)
        coded = is_category.take(columns)
        if has_gaps:
            filled = np.flatnonzero(gap[origins])  # They stand for the levels 2, 3, … in turn.
            values[filled] = 2 + filled - np.searchsorted(origins, origins[filled])
        indices = first.take(columns) + ((values - 2) * coded).astype(np.int64)
        np.copyto(values, 1.0, where=coded)
        if has_gaps:
            values[filled] = means[indices[filled]]
        rows.add(np.diff(np.searchsorted(origins, bounds - bounds[0])), indices, values)
    return rows.matrix(count_terms(encoding, len(encoding)))


def _entries(matrix: csr_array) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Views of the stored entries' columns and values, a few at a time to save memory."""
    for start in range(0, matrix.nnz, _ENTRIES_PER_STEP):
        part = slice(start, start + _ENTRIES_PER_STEP)
        yield matrix.indices[part], matrix.data[part]
