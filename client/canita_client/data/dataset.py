"""Rows as a reader found them, before the federation has agreed on a shape."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.matrix import Matrix
from canita_common.arrays import Floats, Ints
from canita_common.shape import Event, LabelType, Layout, Positions


@dataclass(frozen=True)
class Dataset:
    features: Matrix
    """Float64 values, with a column for each of the file's. Sparse ones have sorted indices and no
    duplicates. They are dense only if many, finite and seldom 0, and never in the indexed layout.

    A category's cell holds the number of its level, from 1. A gap is NaN, if `fills_gaps`.

    In the indexed layout, column j is LIBSVM index j as written, so the width is the highest
    index plus one, and column 0 holds a stored entry only if the file uses index 0.
    """
    labels: NDArray[Any]
    """One per row: finite float64, or str with one spelling per `match_key`.

    Empty when rows are read for prediction and have no labels.
    """
    layout: Layout
    source: str
    """What messages call this data: the path or name that the user gave."""
    names: tuple[str, ...] = ()
    """Feature names in the named layout, distinct under `match_key`."""
    label_name: str = ""
    label_type: LabelType = ""
    column_labels: tuple[str, ...] = ()
    """In the positional layout, a data frame's labels for its columns, such as 0, 1, 2, as text."""
    levels: tuple[tuple[str, ...], ...] = ()
    """Each column's levels, sorted, and none for a column of numbers. Empty without categories."""
    fills_gaps: bool = False
    event: Event = field(default_factory=Event)
    positions: Positions = field(default_factory=Positions)
    sites: tuple[str, ...] = ()
    """If it was put together from a file for each client, their names."""
    left_out: NDArray[np.bool_] | None = None
    """Which of a table's rows `features` lacks: those dropped, and for prediction blank ones."""
    kept: tuple[tuple[str, list[str]], ...] = ()
    """The name and cells of each column in `Purpose.keep`, for the rows left out too."""
    weights: Floats | None = None
    """How many times each row counts, which is above 0."""
    offsets: Floats | None = None
    """What is added to each row's score."""
    offset_name: str = ""
    first_negative: str = ""
    """Where a user finds the first label below 0. Only the loss tells whether that is a fault."""
    dropped: int = 0
    """How many rows were not usable. Unlike `left_out`, this stays with parts and pools."""
    tests: tuple["Dataset", ...] = ()
    """Rows that are scored and never trained on: one set, or one for each of several sites."""

    @property
    def rows(self) -> int:
        return int(self.features.shape[0])

    @property
    def total_weight(self) -> float:
        return self.rows if self.weights is None else math.fsum(self.weights)

    @property
    def uses_index_zero(self) -> bool:
        return bool(np.any(self.features.tocsr().indices == 0))

    def take(self, rows: Ints) -> "Dataset":
        return replace(
            self,
            features=self.features[rows],
            labels=self.labels[rows],
            weights=None if self.weights is None else self.weights[rows],
            offsets=None if self.offsets is None else self.offsets[rows],
            left_out=None,
            kept=(),
            tests=(),
        )
