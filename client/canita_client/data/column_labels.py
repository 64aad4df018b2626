"""Matching the columns of data frames whose labels are not names, such as 0, 1, 2.

Such a frame has the positional layout, so that it can stand beside an array. Its labels reorder
its columns wherever the other side has the same labels.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import take_columns
from canita_client.data.text import listed
from canita_common.errors import InputError

log = logging.getLogger("canita.data")


def has_labels(data: Dataset, labels: Sequence[str]) -> bool:
    """Whether the columns have just these labels, which a file holds as names."""
    return bool(labels) and set(data.column_labels or data.names) == set(labels)


def match_columns(data: Dataset, labels: Sequence[str], owner: str) -> Dataset:
    """`data` with its columns in the order of `labels`, those of `owner`, which may have none."""
    if has_labels(data, labels):
        return _reordered(data, labels)
    own = data.column_labels
    if own and labels and not (_is_default(own) or _is_default(labels)):
        raise InputError(
            f"{data.source} has the columns {listed(own)}, but {owner} has {listed(labels)}. Give "
            "both the same labels, or pass X.to_numpy() to match the columns by position."
        )
    if own and (labels or not _is_default(own)):
        log.warning(
            "%s has the columns %s, but %s has %s: matching them by position.",
            *(data.source, listed(own), owner, listed(labels) or "no labels for its columns"),
        )
    return data


def _is_default(labels: Sequence[str]) -> bool:
    """Whether these are the numbers that pandas gives to the columns of an array."""
    return all(label == str(column) for column, label in enumerate(labels))


def _reordered(data: Dataset, labels: Sequence[str]) -> Dataset:
    own = data.column_labels or data.names
    if own == tuple(labels):
        return data
    columns = {label: column for column, label in enumerate(own)}
    order = [columns[label] for label in labels]
    return replace(
        data,
        features=take_columns(data.features, order),
        levels=tuple(data.levels[column] for column in order) if data.levels else (),
        layout="positional",
        names=(),
        column_labels=tuple(labels),
    )
