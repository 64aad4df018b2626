"""Column names and labels: cleaning them, checking them, and showing them in messages."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.memory import machine_bytes
from canita_common.errors import InputError
from canita_common.limits import MAX_CLASSES, MAX_NAME_LENGTH
from canita_common.shape import match_key

_MISSING = frozenset(
    {"", "?", "na", "n/a", "nan", "null", "\\n", "<na>", "inf", "-inf", "infinity", "-infinity"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))


def tidy(text: str) -> str:
    """Text without invisible characters, outer spaces or runs of spaces."""
    return " ".join(text.translate(_INVISIBLE).split())


def is_missing(text: str) -> bool:
    """Whether this is what databases and spreadsheets write where they have no value."""
    return match_key(text) in _MISSING


def quoted(text: str) -> str:
    """A user's text made short and safe to print."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def check_names(names: Sequence[str], source: str) -> None:
    seen = set()
    for name in names:
        if len(name) > MAX_NAME_LENGTH:
            raise InputError(
                f"{source}: the column name {quoted(name)} is longer than the limit of "
                f"{MAX_NAME_LENGTH:,} characters. Shorten it."
            )
        if (key := match_key(name)) in seen:
            raise InputError(
                f"{source}: two columns are called {quoted(name)}, apart from spaces and letter "
                "case. Rename or remove one."
            )
        seen.add(key)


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
    places = {text: place for place, text in enumerate(chosen)}
    return words[np.fromiter(map(places.__getitem__, texts), dtype=np.intp, count=len(texts))]
