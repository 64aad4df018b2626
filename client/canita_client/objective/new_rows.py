"""Putting new rows into a model's columns, which is where a silent mismatch could hide."""

import logging
from dataclasses import replace

import numpy as np

from canita_client.data.column_labels import has_labels, match_columns
from canita_client.data.dataset import Dataset
from canita_client.data.encoding import level_counts
from canita_client.data.table.numbers import is_number
from canita_client.data.text import counted, listed, quoted
from canita_client.objective.alignment import (
    check_counts,
    class_indices,
    column_order,
    numeric_labels,
    own_levels,
)
from canita_common.errors import InputError
from canita_common.linear_model import LOSSES
from canita_common.shape import Shape, match_key

log = logging.getLogger("canita.data")


def conform(
    data: Dataset, shape: Shape, column_labels: tuple[str, ...] = (), any_width: bool = False
) -> tuple[Dataset, Shape]:
    """Data and shape as `feature_matrix` takes them. A mismatch is a warning or an InputError.

    `any_width` lets a matrix have fewer or more columns than the model.
    """
    _check_offset(data, shape)
    if data.layout == "indexed":
        shape = replace(shape, index_base=_index_base(data, shape))
        _warn_of_unseen(data, shape)
    elif not (data.layout == shape.layout == "named"):
        _check_width(data, shape, any_width and not (shape.names or shape.encoding))
        if not shape.names or has_labels(data, shape.names):
            data = match_columns(data, shape.names or column_labels, "the model")
        else:
            log.warning(
                "%s has no column names: taking them as %s.", data.source, listed(shape.names)
            )
    if shape.has_categories:
        _check_levels(data, shape)
    return data, shape


def conform_tests(
    data: Dataset, shape: Shape, loss: str, column_labels: tuple[str, ...] = ()
) -> tuple[Dataset, ...]:
    """The data's test sets likewise, with their labels checked before any time is spent."""
    tests = tuple(conform(test, shape, column_labels)[0] for test in data.tests)
    for test in tests:
        if loss == "poisson":
            check_counts(test)
        try:
            if shape.classes:
                class_indices(test.labels, shape)
            else:
                numeric_labels(test.labels, loss)
        except InputError as error:
            raise InputError(
                f"among the test rows of {test.source}, {error}",
                shareable="the labels of its test rows do not fit the model.",
            ) from None
        if test.weights is not None and loss not in LOSSES:
            raise InputError(f"{test.source}: weights need a built-in loss. Leave them out.")
    return tests


def _check_offset(data: Dataset, shape: Shape) -> None:
    if data.offsets is None and shape.offset is not None:
        which = f"the offset {quoted(shape.offset)}" if shape.offset else "an offset"
        raise InputError(
            f"the model was trained with {which}, which {data.source} lacks. Add that column, or "
            "name another with --offset. In Python, offset= also takes a number for each row."
        )
    if data.offsets is not None and shape.offset is None:
        raise InputError("the model was trained without an offset. Leave out --offset.")


def _check_levels(data: Dataset, shape: Shape) -> None:
    """Say what becomes of levels that the model has no term for."""
    counts = None
    for column, own in enumerate(own_levels(data, shape)):
        levels = shape.encoding[column].levels
        known = set(map(match_key, levels))
        unseen = [number for number, level in enumerate(own) if match_key(level) not in known]
        if not unseen:
            continue
        title = f"column {quoted(shape.names[column])}" if shape.names else shape.titles[column]
        if all(map(is_number, own)) and not any(map(is_number, levels)):
            raise InputError(
                f"{data.source}: {title} holds numbers or truth values, but in training the levels "
                f"{listed(levels)}. Write it as it was written then."
            )
        counts = counts or level_counts(data.features, data.levels)
        rows = int(counts[column_order(data, shape)[column]][unseen].sum())
        log.warning(
            "%s: %s has %s never seen in training, in %s: %s. Scored as the reference level, %s.",
            *(data.source, title, counted(len(unseen), "level"), counted(rows, "row")),
            *(listed([own[number] for number in unseen]), quoted(levels[0])),
        )


def _index_base(data: Dataset, shape: Shape) -> int:
    if shape.layout == "named" or shape.has_categories:
        raise InputError(
            f"{data.source} is LIBSVM data, but the model was trained on named columns or text. "
            "Give a table with those columns."
        )
    if shape.layout == "positional":
        base = int(not data.uses_index_zero)
        log.warning(
            "The model was not trained on LIBSVM data: taking index %d of %s as its first column.",
            base,
            data.source,
        )
        return base
    if shape.index_base == 1 and data.uses_index_zero:
        raise InputError(
            f"{data.source} uses index 0, but the model was trained on indices that start at 1. "
            "If the file is zero-based, add 1 to every index. If not, remove its index 0."
        )
    return shape.index_base


def _warn_of_unseen(data: Dataset, shape: Shape) -> None:
    end = shape.index_base + shape.features
    indices = data.features.tocsr().indices
    unseen = np.unique(indices[indices >= end])
    if not len(unseen):
        return
    shifted = shape.index_base == 0 and unseen[-1] == end and not data.uses_index_zero
    log.warning(
        "%s has %d feature%s never seen in training (above index %d), left out of the scores.%s",
        data.source,
        len(unseen),
        "s" * (len(unseen) > 1),
        end - 1,
        " The model's indices start at 0: if the file's start at 1, subtract 1 from each."
        * bool(shifted),
    )


def _check_width(data: Dataset, shape: Shape, any_width: bool) -> None:
    width = data.features.shape[1]
    if width == shape.width:
        return
    mismatch = f"{data.source} has {width:,} feature columns, but the model has {shape.width:,}"
    if not any_width:
        raise InputError(
            f"{mismatch}. Without names on both sides, columns are matched by position: give the "
            "same ones as in training, and mark any others with --label or --ignore."
        )
    if width > shape.features:
        log.warning("%s: %d never seen in training, left out.", mismatch, width - shape.features)
    else:
        log.warning("%s: the last %d taken as zero.", mismatch, shape.features - width)
