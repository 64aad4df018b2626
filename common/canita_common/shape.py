"""The columns and classes that a whole federation has agreed on."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from canita_common.spreadsheet import without_guards

Layout = Literal["indexed", "named", "positional"]
"""How a data set identifies its features: by LIBSVM index, by header, or by position."""

LabelType = Literal["", "bool", "int"]
"""What numeric labels were before they were read as floats. Empty for floats and words."""

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")


def match_key(name: str) -> str:
    """The form in which column names, levels and word labels are compared."""
    return " ".join(unicodedata.normalize("NFKC", without_guards(name)).casefold().split())


def is_plain_number(text: str) -> bool:
    """Whether this is a number as `label_text` writes it."""
    return bool(_PLAIN_NUMBER.fullmatch(text))


def sorted_levels(spellings: Iterable[str]) -> tuple[str, ...]:
    """Each level once, in its first spelling: numbers by their size, and then words."""
    first: dict[str, str] = {}
    for spelling in spellings:
        first.setdefault(match_key(spelling), spelling)

    def order(key: str) -> tuple[int, float, str]:
        return (0, float(key), key) if is_plain_number(key) else (1, 0.0, key)

    return tuple(first[key] for key in sorted(first, key=order))


def look_alikes(levels: Iterable[str]) -> tuple[str, str] | None:
    """Two levels that differ only in punctuation, such as `North-East` and `north east.`."""
    seen: dict[str, str] = {}
    for level in levels:
        # Signs and the marks inside numbers tell levels apart: A+ from A-, and 1.5 from 15.
        bare = re.sub(r"[.,;:_'\"]+(?!\d)|[-\s](?=[^\W\d])", "", match_key(level))
        if seen.setdefault(bare, level) != level:
            return seen[bare], level
    return None


def label_text(label: float | str) -> str:
    """A label as a user would write it: `1`, not `1.0`."""
    return label if isinstance(label, str) else repr(float(label)).removesuffix(".0")


@dataclass(frozen=True)
class Column:
    """How one column of a table becomes terms of the model."""

    levels: tuple[str, ...] = ()
    """A category's levels, sorted. Each but the first is a term. Empty for a column of numbers."""
    means: tuple[float, ...] = ()
    """Under --missing mean, the mean of each term, which for a level is its share of the rows."""
    count: int = 0
    """In a site's own shape, the cells that those means were taken over."""
    weight: float = 0.0
    """And the sum of their rows' weights, if the rows have any."""

    @property
    def terms(self) -> int:
        return len(self.levels) - 1 if self.levels else 1


ANY_OTHER = ""
"""Among an event's negative labels, stands for several that are not named."""


@dataclass(frozen=True)
class Event:
    """What --positive turned into the labels 1 and 0. Empty if it was not given."""

    positive: tuple[str, ...] = ()
    negative: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.positive)

    @property
    def is_ambiguous(self) -> bool:
        """Whether a label is the event at one site and not at another."""
        return not set(map(match_key, self.positive)).isdisjoint(map(match_key, self.negative))

    @property
    def classes(self) -> tuple[float, ...] | tuple[str, ...]:
        """The labels that 0 and 1 stand for if each stands for one, or else 0 and 1."""
        names = (*self.negative, *self.positive)
        if not len(self.negative) == len(self.positive) == 1 or ANY_OTHER in names:
            return (0.0, 1.0)
        return tuple(map(float, names)) if all(map(is_plain_number, names)) else names


@dataclass(frozen=True)
class Positions:
    """Which columns of a table without a header were no features, counted from 1."""

    label: int = 0
    """0 if unknown."""
    ignored: tuple[int, ...] = ()
    """With those of the weights and the offset."""
    offset: int = 0

    def features(self, count: int) -> list[int]:
        others = {self.label, *self.ignored}
        return [n for n in range(1, count + len(others) + 1) if n not in others][:count]


@dataclass(frozen=True)
class Shape:
    layout: Layout
    features: int
    """The model's terms, without the intercept: one for each column, unless it is a category."""
    index_base: int = 0
    """The LIBSVM index of the first feature. Always 0 for the other layouts."""
    names: tuple[str, ...] = ()
    """The columns' names in the model's order, for the named layout."""
    classes: tuple[float, ...] | tuple[str, ...] = ()
    """Empty unless the loss classifies. Ascending (words by `match_key`), except that a trained
    model has those of its `event`. Of two, the second is the one that is modelled."""
    label_name: str = ""
    """The header of the label column, if it has one."""
    label_type: LabelType = ""
    """So that a classifier predicts labels of the type that it was given."""
    encoding: tuple[Column, ...] = ()
    """One for each column, or none if all are numbers and no gap is filled."""
    event: Event = Event()
    positions: Positions = Positions()
    offset: str | None = None
    """The name of the column that is added to the score. Empty if the offset has no name."""

    @property
    def width(self) -> int:
        """The columns of data that the terms come from."""
        return len(self.encoding) or self.features

    @property
    def has_categories(self) -> bool:
        return any(column.levels for column in self.encoding)

    @property
    def fills_gaps(self) -> bool:
        return any(column.means for column in self.encoding)

    @cached_property
    def titles(self) -> tuple[str, ...]:
        """Each column's name, or else its number in the file or its index in the array."""
        indices = range(self.index_base, self.index_base + self.width)
        numbers = self.positions.features(self.width) if self.positions.label else indices
        return self.names or tuple(f"column {number}" for number in numbers)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """A name for each coefficient, such as `age` or `region[north]`."""
        if not self.has_categories:
            return self.titles
        terms = []
        for title, column in zip(self.titles, self.encoding, strict=True):
            terms += [f"{title}[{x}]" for x in column.levels[1:]] if column.levels else [title]
        return tuple(terms)


def count_terms(encoding: tuple[Column, ...], width: int) -> int:
    return sum(column.terms for column in encoding) if encoding else width
