"""Text from a user's table: cleaning it, checking names, and showing it in messages."""

from collections.abc import Sequence

from canita_common.errors import InputError
from canita_common.limits import MAX_NAME_LENGTH
from canita_common.shape import match_key

_MISSING = frozenset(
    {"", "?", "na", "n/a", "nan", "null", "\\n", "<na>", "<null>", "n.a.", "#na"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
_NO_NUMBER = frozenset({".", "-", "--", "–", "—", "none", "nil", "missing", "unknown", "-nan"})
"""These mark a gap among numbers, but among words they may be levels or classes."""
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))


def tidy(text: str) -> str:
    """Text without invisible characters, outer spaces or runs of spaces.

    A lone surrogate, which is how Python keeps a byte that it could not decode, becomes its escape
    sequence, since no message or file could hold it.
    """
    if not text.isascii():
        text = text.translate(_INVISIBLE).encode(errors="backslashreplace").decode()
    return " ".join(text.split())


def is_missing(text: str) -> bool:
    """Whether this is what databases and spreadsheets write where they have no value."""
    return match_key(text) in _MISSING


def is_gap_among_numbers(text: str) -> bool:
    key = match_key(tidy(text))
    return key in _MISSING or key in _NO_NUMBER


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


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
