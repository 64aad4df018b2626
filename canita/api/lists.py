"""The keywords of `compare` that take several values."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from canita.comparison import MOST_SEEDS, SEEDS
from canita_common.errors import InputError


def listed(**spellings: Any) -> list[Any]:
    """The values of one keyword in all its spellings. A text may hold several, between commas."""
    values: list[Any] = []
    for keyword, given in spellings.items():
        items = [] if given is None else _items(keyword, given)
        for item in items:
            values += map(str.strip, item.split(",")) if isinstance(item, str) else [item]
        if any(value is None for value in items):
            raise InputError(f"{keyword} holds None. Leave it out of the list.")
    return list({v if isinstance(v, str | int | float) else (id(v),): v for v in values}.values())


def chosen_seeds(seeds: Any, seed: Any) -> list[int]:
    """As on the command line, `seeds=4` is a count and `seed=4` is that seed."""
    if seeds is not None and seed is not None:
        raise InputError("Give seeds or seed, not both.")
    if seeds is None and seed is None:
        seeds = SEEDS
    numbers = listed(seeds=seeds, seed=seed)
    for number in numbers:
        if isinstance(number, bool) or not (isinstance(number, int) and number >= 0):
            raise InputError(f"seeds are whole numbers from 0, as in [0, 1, 2], not {number!r}.")
    if not isinstance(seeds, Integral):
        return numbers
    if (count := numbers[0]) > MOST_SEEDS:
        raise InputError(
            f"seeds={count} asks for {count:,} runs of everything, and the limit is "
            f"{MOST_SEEDS:,}. For that one seed, write seed={count}."
        )
    return list(range(count or 1))


def listed_assignments(param: Mapping[str, Any] | None) -> tuple[str, ...]:
    """The values of `--param`, in which a name is repeated for each of its values."""
    if not isinstance(param, Mapping | None):
        raise InputError(f'param must be a dictionary, such as {{"p": [0.1, 0.5]}}, not {param!r}.')
    given = ((name, values) for name, values in (param or {}).items() if values is not None)
    return tuple(f"{k}={value}" for k, values in given for value in _items(f"param {k}", values))


def plain(value: Any) -> Any:
    """A NumPy number as Python's own, which JSON can hold."""
    return value.item() if getattr(value, "shape", None) == () else value


def _items(keyword: str, given: Any) -> list[Any]:
    given = plain(given)
    if isinstance(given, Mapping):
        raise InputError(f"{keyword} is a dictionary. Give one value, or a list.")
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    if not (items := list(map(plain, given))):
        raise InputError(f"{keyword} is empty. Give a value, or leave it out.")
    return items
