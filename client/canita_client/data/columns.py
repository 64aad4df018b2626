"""Which columns of a table are features, which is the label, and which are left out."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.text import check_names, listed, quoted, tidy
from canita_common.errors import InputError
from canita_common.shape import LabelType, match_key

log = logging.getLogger("canita.data")

_ROW_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__")


class ColumnRoles(NamedTuple):
    header: Sequence[str]
    """Every column's name, or nothing."""
    features: list[int]
    label: int | None

    def describe(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {quoted(name) if name else column + 1}"

    def dataset(
        self, features: csr_array, labels: NDArray[Any], label_type: LabelType, source: str
    ) -> Dataset:
        if not self.header:
            return Dataset(features, labels, "positional", source, label_type=label_type)
        names = tuple(self.header[column] for column in self.features)
        label_name = "" if self.label is None else self.header[self.label]
        return Dataset(features, labels, "named", source, names, label_name, label_type)


def expected_names(options: ReadOptions, purpose: Purpose) -> list[str]:
    """Names that the header should hold, where a bare number means a position instead."""
    given = [options.label or "", *(part for text in options.ignore for part in text.split(","))]
    names = [name for name in map(tidy, given) if name and not name.isdecimal()]
    return names + list(purpose.model.names if purpose.model else ())


def choose_columns(
    header: Sequence[str],
    width: int,
    source: str,
    options: ReadOptions,
    purpose: Purpose,
    blank: Collection[int] = (),
    index: Collection[int] = (),
) -> ColumnRoles:
    """`header` is empty if there is none.

    `blank` are columns with no name and no values, and `index` those that the file marks as a data
    frame's index.
    """
    finder = _Finder([tidy(name) for name in header], width, source)
    header = finder.header
    label = _label(finder, options, purpose)
    left_out = {*blank, *_ignored(finder, options, purpose)}
    if label in left_out and purpose.labelled:
        raise InputError(f"{source}: the label column is also in --ignore. Take it out of there.")
    features = [column for column in range(width) if column != label and column not in left_out]
    features = _without_index(finder, features, index, purpose)
    if header and purpose.model and purpose.model.names:
        features = _model_columns(finder, features, purpose.model.names)
    elif header:
        features = _named_columns(header, features, source)
    if not features:
        raise InputError(f"{source} has no columns left to use as features. Check --ignore.")
    columns = ColumnRoles(header, features, label if purpose.labelled else None)
    if header:
        check_names([header[column] for column in features], source)
    return columns


class _Finder:
    def __init__(self, header: list[str], width: int, source: str) -> None:
        self.header, self.width, self.source = header, width, source
        self._places: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(header):
            if name:
                self._places[match_key(name)].append(column)

    def named(self, name: str) -> list[int]:
        return self._places.get(match_key(tidy(name)), [])

    def find(self, text: str) -> list[int]:
        """By name, or failing that by number."""
        is_place = re.fullmatch(r"\s*[0-9]{1,9}\s*", text) and 1 <= int(text) <= self.width
        return self.named(text) or ([int(text) - 1] if is_place else [])

    def choices(self) -> str:
        if self.header:
            return f"Its columns are {listed(self.header)}."
        return f"No header was found, so give a column's number, from 1 to {self.width:,}."

    def lacks(self, text: str, flag: str) -> InputError:
        return InputError(
            f"{self.source} has no column {quoted(text)} for {flag}. {self.choices()}"
        )


def _label(finder: _Finder, options: ReadOptions, purpose: Purpose) -> int | None:
    if options.label:
        places = finder.find(options.label)
        if not places and purpose.labelled:
            raise finder.lacks(options.label, "--label")
    else:
        places = finder.named(purpose.model.label_name) if purpose.model else []
        if not places and purpose.labelled:
            raise InputError(
                f"{finder.source} is a table: say which column holds the labels, with "
                f"--label COLUMN. {finder.choices()}"
            )
    check_names([finder.header[column] for column in places[:2] if finder.header], finder.source)
    return places[0] if places else None


def _ignored(finder: _Finder, options: ReadOptions, purpose: Purpose) -> set[int]:
    ignored = set()
    for text in options.ignore:
        for part in [text] if finder.named(text) else filter(str.strip, text.split(",")):
            # In training, a misspelt name would let an id in as a feature.
            if not (places := finder.find(part)) and purpose.model is None:
                raise finder.lacks(part.strip(), "--ignore")
            ignored.update(places)
    return ignored


def _is_row_index(header: Sequence[str], column: int) -> bool:
    return bool(_ROW_INDEX.fullmatch(header[column])) or (column == 0 and not header[0])


def _without_index(
    finder: _Finder, features: list[int], index: Collection[int], purpose: Purpose
) -> list[int]:
    """An index names rows and is no feature, unless a model has been trained with it as one."""
    trained = purpose.model.names if purpose.model else purpose.resumed_features
    in_use = {column for name in trained for column in finder.named(name)}
    left_out = [
        column
        for column in features
        if column in index and column not in in_use and not _is_row_index(finder.header, column)
    ]
    if left_out and purpose.model is None:
        log.warning(
            "%s: leaving out %s, which pandas saved as the index. To train with it, save the "
            "table after reset_index().",
            *(finder.source, listed([finder.header[column] for column in left_out])),
        )
    return [column for column in features if column not in left_out]


def _named_columns(header: Sequence[str], features: list[int], source: str) -> list[int]:
    kept = []
    for column in features:
        if _is_row_index(header, column):
            log.warning(
                "%s: leaving out column %d, which has no name of its own, as a row index. "
                "If it is a feature, name it.",
                *(source, column + 1),
            )
        elif not header[column]:
            raise InputError(
                f"{source}: column {column + 1} has values but no name. Name it in the header, or "
                f"leave it out with --ignore {column + 1}."
            )
        else:
            kept.append(column)
    return kept


def _model_columns(finder: _Finder, features: list[int], names: Sequence[str]) -> list[int]:
    available = set(features)
    if missing := [name for name in names if available.isdisjoint(finder.named(name))]:
        raise InputError(
            f"{finder.source} lacks {len(missing):,} of the model's columns: {listed(missing)}. "
            f"Add or rename them, and keep them out of --label and --ignore. {finder.choices()}"
        )
    used = available.intersection(column for name in names for column in finder.named(name))
    header = finder.header
    if unseen := [header[c] for c in features if c not in used and not _is_row_index(header, c)]:
        log.warning(
            "%s has %d column%s never seen in training, left out of the scores: %s.",
            *(finder.source, len(unseen), "s" * (len(unseen) > 1), listed(unseen)),
        )
    return sorted(used)
