"""The data that `fit` and `compare` are given."""

from collections.abc import Mapping
from typing import Any

from canita_client.data import Dataset, ReadOptions
from canita_client.data.arrays import warn_if_indexes_differ
from canita_client.data.column_labels import match_columns
from canita_client.data.frames import from_memory, names_column
from canita_client.data.held_out import with_test_rows
from canita_client.data.options import Purpose
from canita_common.errors import InputError


def read_data(
    call: str, arguments: Mapping[str, Any]
) -> tuple[Dataset | list[Dataset], tuple[str, ...]]:
    """The data, whole or by client, and the labels of the model's columns if they are no names.

    `arguments` are those of the function named `call`.
    """
    X, y, weights, offset = (arguments[name] for name in ("X", "y", "weights", "offset"))
    for_tables = ("ignore", "categorical", "missing", "positive")
    read = ReadOptions(**{name: arguments[name] for name in for_tables})
    data, labels = _read(call, X, y, arguments["clients"], read, weights, offset)
    return _with_tests(data, arguments["test"], arguments["holdout"], read, weights, offset), labels


def _read(
    call: str, X: Any, y: Any, clients: int | None, read: ReadOptions, weights: Any, offset: Any
) -> tuple[Dataset | list[Dataset], tuple[str, ...]]:
    if y is not None:
        data = _dataset(X, y, "the data", read, weights, offset)
        return data, data.column_labels
    listed = isinstance(X, list | tuple) and len(X) > 0
    if not (listed and all(isinstance(p, list | tuple) and len(p) == 2 for p in X)):
        raise InputError(
            f"{call} needs labels. Call {call}(X, y), or {call}([(X0, y0), (X1, y1), ...])."
        )
    if clients not in (None, len(X)):
        raise InputError(f"clients={clients}, but there are {len(X)} (X, y) pairs. Leave it out.")
    if any(labels is None for _, labels in X):
        raise InputError("a client's y is None. Every client needs labels.")
    parts = []
    weights, offset = _by_client(weights, "weights", len(X)), _by_client(offset, "offset", len(X))
    for i, (rows, labels) in enumerate(X):  # A comprehension would add a frame to the warning.
        parts.append(_dataset(rows, labels, f"client {i}", read, weights[i], offset[i]))
    first = next((part for part in parts if part.column_labels), None)
    if first is None:
        return parts, ()
    if array := next((part for part in parts if not (part.column_labels or part.names)), None):
        match_columns(first, (), array.source)  # Only to warn if position is a doubtful guide.
    labels = first.column_labels
    return [match_columns(p, labels, first.source) if p.column_labels else p for p in parts], labels


def _with_tests(
    data: Dataset | list[Dataset], test: Any, holdout: float | None, read: ReadOptions, *named: Any
) -> Dataset | list[Dataset]:
    """`named` are the weights and the offset of training, which may be names of columns."""

    def is_set(value: Any) -> bool:
        return isinstance(value, list | tuple) and 2 <= len(value) <= 4 and value[1] is not None

    def read_test(given: Any, purpose: Purpose) -> Dataset:
        X, y, *own = given
        usual = [value if names_column(value) else None for value in named]
        return from_memory(X, y, "the test data", read, purpose, *own, *usual[len(own) :])

    several = isinstance(test, list) and all(isinstance(each, tuple) for each in test)
    tests = [] if test is None else test if several else [test]
    if not all(map(is_set, tests)):
        raise InputError("test must be (X, y), or a list with such a tuple for each client's pair.")
    sites = with_test_rows(data if isinstance(data, list) else [data], tests, holdout, read_test)
    return sites if isinstance(data, list) else sites[0]


def _by_client(value: Any, name: str, clients: int) -> list[Any]:
    if value is None or names_column(value):
        return [value] * clients
    if not isinstance(value, list | tuple) or len(value) != clients:
        raise InputError(
            f"with {clients} (X, y) pairs, {name} must name a column, or be a list of "
            f"{clients} arrays."
        )
    return list(value)


def _dataset(X: Any, y: Any, source: str, read: ReadOptions, weights: Any, offset: Any) -> Dataset:
    data = from_memory(X, y, source, read, weights=weights, offset=offset)
    warn_if_indexes_differ(X, y, source, stacklevel=5)
    return data
