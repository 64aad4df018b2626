"""--test and --holdout: rows that are scored and never trained on."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeVar

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.encoding import own_encoding, without_unused_levels
from canita_client.data.matrix import are_equal
from canita_client.data.options import Purpose
from canita_common.errors import InputError
from canita_common.shape import Shape, count_terms

log = logging.getLogger("canita.data")

_Source = TypeVar("_Source")
_ROWS_PER_CLASS = 4
"""Labels that have fewer rows each, on average, are taken for measurements."""


def _check_choice(tests: int, holdout: float | None, sites: int) -> None:
    """`tests` test sets were given for the data of `sites` sites."""
    if holdout is not None and not (isinstance(holdout, Real) and 0 < holdout < 1):
        raise InputError(f"--holdout must be a share above 0 and below 1, not {holdout}.")
    if tests and holdout:
        raise InputError("--test and --holdout both name the test rows. Give one.")
    if tests not in (0, 1, sites):
        raise InputError(
            f"--test is given {tests} times for the data of {sites} site(s). Give it once, or once "
            "for each --data, in the same order."
        )


def with_test_rows(
    sites: Sequence[Dataset],
    tests: Sequence[_Source],
    holdout: float | None,
    read: Callable[[_Source, Purpose], Dataset],
) -> list[Dataset]:
    """Each site's data with its `tests`. A single test set goes with the first."""
    _check_choice(len(tests), holdout, len(sites))
    if holdout:
        return [_hold_out(data, holdout) for data in sites]
    sites = list(sites)
    for i, (data, source) in enumerate(zip(sites, tests, strict=False)):
        test = read(source, Purpose(_columns(data), column_labels=data.column_labels))
        if (test.layout == "indexed") != (data.layout == "indexed"):
            raise InputError(
                f"only one of {data.source} and {test.source} is LIBSVM data. Give the test rows "
                "in the same form as the others."
            )
        if any(_has_same_rows(test, site) for site in sites):
            log.warning("Warning: %s is also trained on, so its scores will flatter.", test.source)
        sites[i] = replace(data, tests=(test,))
    return sites


def _has_same_rows(one: Dataset, other: Dataset) -> bool:
    """By content, since one file can go by several paths."""
    return np.array_equal(one.labels, other.labels) and are_equal(one.features, other.features)


def _columns(data: Dataset) -> Shape:
    """So that a reader treats the test rows' columns as it did these."""
    encoding = own_encoding(data)
    return Shape(
        data.layout,
        count_terms(encoding, data.features.shape[1]),
        names=data.names,
        label_name=data.label_name,
        encoding=encoding,
        positions=data.positions,
        offset=None if data.offsets is None else data.offset_name,
    )


def _hold_out(data: Dataset, share: float) -> Dataset:
    """The rows are drawn at random, but the same whatever --seed is, so that runs compare."""
    order = np.random.RandomState(0).permutation(data.rows)
    is_held = np.zeros(data.rows, bool)
    is_held[order[: max(1, round(share * data.rows))]] = True
    _, last_drawn = np.unique(data.labels[order[::-1]], return_index=True)
    if _ROWS_PER_CLASS * len(last_drawn) <= data.rows:  # Every class must be trained on.
        is_held[order[::-1][last_drawn]] = False
    if is_held.all() or not is_held.any():
        raise InputError(
            f"--holdout {share:g} leaves no rows to {'train on' if is_held.any() else 'score'} "
            f"among the {data.rows:,} of {data.source}. Choose another share."
        )
    log.info("%s: holding out %s of %s rows.", data.source, f"{is_held.sum():,}", f"{data.rows:,}")
    training, test = data.take(np.flatnonzero(~is_held)), data.take(np.flatnonzero(is_held))
    levels = without_unused_levels(training.features, training.levels)
    return replace(training, levels=tuple(levels), tests=(test,))
