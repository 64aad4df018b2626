"""Several clients' own data sets as one, for processes that host many of them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import stack
from canita_client.disclosure import rows_hash
from canita_client.local_data import LocalData
from canita_client.objective.alignment import aligned_columns, class_indices, own_shape
from canita_client.objective.new_rows import conform_tests
from canita_server.membership.schema import agree

log = logging.getLogger("canita.data")


def pool(parts: Sequence[Dataset], loss: str) -> LocalData:
    # The agreement's messages put "client" before each name.
    names = [part.source.removeprefix("client ") for part in parts]
    shape = agree([(n, own_shape(part, loss)) for n, part in zip(names, parts, strict=True)], loss)
    # The indexed layout keeps its columns as written, from index 0.
    columns = replace(shape, features=shape.features + shape.index_base, index_base=0)
    features = stack([aligned_columns(part, columns) for part in parts])
    labels = np.concatenate([part.labels for part in parts])
    if shape.classes:
        labels = np.array(shape.classes)[class_indices(labels, shape)]
    weights = [np.ones(part.rows) if part.weights is None else part.weights for part in parts]
    offsets = [part.offsets for part in parts if part.offsets is not None]
    column_labels = next((part.column_labels for part in parts if part.column_labels), ())
    tests = [test for part in parts for test in conform_tests(part, shape, loss, column_labels)]
    are_files = names != [str(rank) for rank in range(len(parts))]
    data = Dataset(
        *(features, labels, shape.layout, "the data"),
        names=shape.names,
        label_name=shape.label_name,
        label_type=shape.label_type,
        levels=tuple(column.levels for column in shape.encoding) if shape.has_categories else (),
        fills_gaps=shape.fills_gaps,
        event=shape.event,
        positions=shape.positions,
        weights=np.concatenate(weights) if any(p.weights is not None for p in parts) else None,
        offsets=np.concatenate(offsets) if offsets else None,
        offset_name=shape.offset or "",
        dropped=sum(part.dropped for part in parts),
        tests=tuple(tests),
        # A file's name need not be valid Unicode, but a protobuf string must be.
        sites=tuple(name.encode(errors="replace").decode() for name in names) if are_files else (),
    )
    _warn_of_same_rows(parts, names)
    return LocalData(data, tuple(part.rows for part in parts))


def _warn_of_same_rows(parts: Sequence[Dataset], names: Sequence[str]) -> None:
    """The server cannot do this for pooled clients, which reach it as shards of one data set."""
    groups = defaultdict(list)
    for rank, (part, name) in enumerate(zip(parts, names, strict=True)):
        groups[rows_hash(part)].append(name if name == str(rank) else f"{rank} ({name})")
    for group in groups.values():
        if len(group) > 1:
            log.warning(
                "Clients %s hold the same rows, which therefore count %d times. If that is not "
                "meant, give them once.",
                *(" and ".join(group), len(group)),
            )
