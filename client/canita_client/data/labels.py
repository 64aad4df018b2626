"""Labels: one spelling for each word, and the type that numbers were given in."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from canita_client.data.memory import machine_bytes
from canita_client.data.text import is_missing, quoted, tidy
from canita_common.arrays import Ints
from canita_common.errors import InputError
from canita_common.limits import MAX_CLASSES, MAX_NAME_LENGTH
from canita_common.shape import LabelType, match_key


class Labels(NamedTuple):
    """A table's labels, before its incomplete rows are dropped."""

    values: NDArray[Any] = np.empty(0)
    """One for each row, or none. The rows in `missing` hold another row's label as a stand-in."""
    kind: LabelType = ""
    missing: Ints = np.empty(0, np.int64)


def word_labels(texts: Sequence[str], where: Callable[[int], str]) -> NDArray[Any]:
    """Labels with one spelling for each class. `where` names a row for a message."""
    spellings: dict[str, str] = {}
    chosen: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        word = tidy(text)
        chosen[text] = spellings.setdefault(match_key(word), word)
        if is_missing(word):
            fault = f"the label is missing ({quoted(word)}). Fill it in, or remove the row."
        elif len(word) > MAX_NAME_LENGTH:
            fault = f"the label is longer than the limit of {MAX_NAME_LENGTH:,} characters."
        elif len(spellings) > MAX_CLASSES:
            fault = f"there are more classes than the limit of {MAX_CLASSES:,}. Is this the label?"
        else:
            continue
        raise InputError(f"{where(texts.index(text))}: {fault}")
    words = np.array(list(chosen.values()), dtype=str)
    # Every row takes the room of the longest label.
    if 2 * len(texts) * words.itemsize > machine_bytes():
        raise InputError(
            f"{where(texts.index(max(chosen, key=len)))}: {len(texts):,} labels as long as this "
            "one would not fit in memory. Shorten it."
        )
    numbers = {text: number for number, text in enumerate(chosen)}
    return words[np.fromiter(map(numbers.__getitem__, texts), dtype=np.intp, count=len(texts))]


def first_negative(labels: NDArray[Any], locate: Callable[[int], str]) -> str:
    """For `Dataset.first_negative`."""
    found = labels.dtype.kind == "f" and (labels < 0).any()
    return locate(int(np.argmax(labels < 0))) if found else ""


def typed_labels(labels: ArrayLike, label_type: LabelType) -> NDArray[Any]:
    """Labels in the type that they had before they were read as floats."""
    values = np.asarray(labels)
    # Beyond 2**53, a float may not be the integer that it was read from.
    if not label_type or values.dtype.kind != "f" or np.abs(values).max(initial=0) > 2**53:
        return values
    typed = values.astype(np.bool_ if label_type == "bool" else np.int64)
    return typed if np.array_equal(typed, values) else values
