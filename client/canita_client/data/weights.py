"""The two numbers that a row may have beside its label: a weight and an offset."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from canita_client.data.dataset import Dataset
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.limits import MAX_WEIGHT


class RowValues(NamedTuple):
    """One for each row, before any is dropped."""

    weights: Floats | None = None
    offsets: Floats | None = None

    @classmethod
    def read(cls, weights: Any, offsets: Any, rows: int, source: str) -> "RowValues":
        """From arrays, or None."""
        read = cls(
            _vector(weights, "weights", rows, source), _vector(offsets, "offset", rows, source)
        )
        if read.weights is not None:
            check_weights(read.weights, lambda row: f"{source}, weights[{row}]")
        return read

    def weightless(self, dropped: NDArray[np.bool_], source: str) -> NDArray[np.bool_]:
        """The rows that are `dropped`, and those of weight 0, which count as if absent."""
        if self.weights is None:
            return dropped
        dropped = np.where(self.weights == 0, True, dropped)
        if dropped.all():
            raise InputError(f"{source}: the weights of all usable rows are zero. Check --weights.")
        return dropped

    def attach(self, data: Dataset, dropped: NDArray[np.bool_]) -> Dataset:
        """`data` lacks the rows that are `dropped`."""
        weights, offsets = (None if each is None else each[~dropped] for each in self)
        lost = int(dropped.sum())
        return replace(data, weights=weights, offsets=offsets, left_out=dropped, dropped=lost)


def with_row_values(data: Dataset, values: RowValues) -> Dataset:
    """For data that has all its rows."""
    if values.weights is None:
        return replace(data, offsets=values.offsets)
    dropped = values.weightless(np.zeros(data.rows, bool), data.source)
    return values.attach(data.take(np.flatnonzero(~dropped)) if dropped.any() else data, dropped)


def check_weights(weights: Floats, locate: Callable[[int], str]) -> None:
    """NaN passes, as a gap."""
    extreme = (weights > MAX_WEIGHT) | ((weights < 1 / MAX_WEIGHT) & (weights != 0))
    for row in np.flatnonzero(extreme)[:1].tolist():
        if weights[row] < 0:
            fault = "negative, but it says how many times the row counts. Correct it"
        else:
            fault = (
                f"outside {1 / MAX_WEIGHT:g} to {MAX_WEIGHT:g}. Rescale the weights, or make it 0"
            )
        raise InputError(f"{locate(row)}: the weight {weights[row]:g} is {fault}.")


def _vector(values: Any, name: str, rows: int, source: str) -> Floats | None:
    if values is None:
        return None
    try:
        vector = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{source}: {name} must hold numbers, one for each row.") from None
    if vector.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"{source}: X has {rows:,} rows, so {name} must hold {rows:,} numbers, but its shape "
            f"is {vector.shape}."
        )
    for row in np.flatnonzero(~np.isfinite(vector))[:1]:
        raise InputError(
            f"{source}: {name}[{row}] is NaN or infinite. Fill it in or remove the row."
        )
    return np.asarray(vector).ravel()
