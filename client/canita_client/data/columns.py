"""Which columns of a table are features, which is the label, and which are left out."""

import logging
import re
import shlex
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import Matrix
from canita_client.data.options import TRAINING, Purpose, ReadOptions
from canita_client.data.text import check_names, listed, quoted, tidy
from canita_common.errors import InputError
from canita_common.shape import LabelType, Positions, match_key

log = logging.getLogger("canita.data")

_ROW_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__")


class ColumnRoles(NamedTuple):
    header: Sequence[str]
    """Every column's name, or nothing."""
    features: list[int]
    """The columns that are read beside the label, with those of `weights` and `offset`."""
    label: int | None
    categorical: Collection[int] = ()
    """The columns that --categorical names."""
    kept: Sequence[int] = ()
    """Those of `Purpose.keep`."""
    positions: Positions = Positions()
    weights: int | None = None
    offset: int | None = None

    @property
    def predictors(self) -> list[int]:
        """The features that get coefficients."""
        return [column for column in self.features if column not in (self.weights, self.offset)]

    def title(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def option(self, column: int) -> str:
        """The column as a user would give it to an option."""
        return shlex.quote((self.header[column] if self.header else "") or str(column + 1))

    def describe(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f"column {quoted(name) if name else column + 1}"

    def dataset(
        self, features: Matrix, labels: NDArray[Any], label_type: LabelType, source: str
    ) -> Dataset:
        if not self.header:
            data = Dataset(features, labels, "positional", source, label_type=label_type)
            return replace(data, positions=self.positions)
        names = tuple(self.header[column] for column in self.predictors)
        label, offset = ("" if c is None else self.header[c] for c in (self.label, self.offset))
        return Dataset(
            features, labels, "named", source, names, label, label_type, offset_name=offset
        )


def expected_names(options: ReadOptions, purpose: Purpose) -> list[str]:
    """Names that the header should hold, where a bare number means a position instead."""
    lists = (*options.ignore, *options.categorical, *purpose.keep)
    given = [text for text in (options.label, options.weights, options.offset) if text]
    given += [part for text in lists for part in text.split(",")]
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
    has_labels: bool = True,
) -> ColumnRoles:
    """`header` is empty if there is none. Unless it `has_labels`, they come apart from the table.

    `blank` are columns with no name and no values, and `index` those that the file marks as a data
    frame's index.
    """
    finder = _Finder([tidy(name) for name in header], width, source)
    header = finder.header
    # In training, a misspelt name would let an id in as a feature.
    strict = purpose.model is None
    weighs, purpose = purpose.labelled, replace(purpose, labelled=purpose.labelled and has_labels)
    kept = finder.find_all(purpose.keep, "--keep", strict=True)
    options = _with_remembered_positions(finder, options, purpose, kept)
    label = _label(finder, options, purpose)
    ignored = finder.find_all(options.ignore, "--ignore", strict)
    if label in {*blank, *ignored} and purpose.labelled:
        raise InputError(f"{source}: the label column is also in --ignore. Take it out of there.")
    weights, offset = _weights_and_offset(finder, options, purpose, label)
    ignored = list({*ignored, *(column for column in (weights, offset) if column is not None)})
    left_out = {*blank, *ignored}
    features = [column for column in range(width) if column != label and column not in left_out]
    features = _without_index(finder, features, index, purpose)
    if header and purpose.model and purpose.model.names:
        features = _model_columns(finder, features, purpose.model.names, kept)
    elif header:
        features = _named_columns(header, features, source)
    if not features:
        raise InputError(f"{source} has no columns left to use as features. Check --ignore.")
    positions = Positions()
    if header:
        check_names([header[column] for column in features], source)
    elif label is not None:
        others = tuple(sorted(column + 1 for column in ignored))
        positions = Positions(label + 1, others, 0 if offset is None else offset + 1)
    categorical = set(finder.find_all(options.categorical, "--categorical", strict))
    label = label if purpose.labelled else None
    weights = weights if weighs else None
    features = sorted(features + [column for column in (weights, offset) if column is not None])
    return ColumnRoles(header, features, label, categorical, kept, positions, weights, offset)


def feature_columns(header: Sequence[str], source: str, options: ReadOptions) -> ColumnRoles:
    """For rows that come without their labels, where every column is meant as a feature."""
    finder = _Finder(list(header), len(header), source)
    weights, offset = _weights_and_offset(finder, options, TRAINING, None)
    ignored = set(finder.find_all(options.ignore, "--ignore", strict=True)) - {weights, offset}
    features = [column for column in range(len(header)) if column not in ignored]
    categorical = set(finder.find_all(options.categorical, "--categorical", strict=True))
    roles = ColumnRoles(header, features, None, categorical, weights=weights, offset=offset)
    if not roles.predictors:
        raise InputError(f"{source} has no columns left to use as features. Check --ignore.")
    return roles


class _Finder:
    def __init__(self, header: list[str], width: int, source: str) -> None:
        self.header, self.width, self.source = header, width, source
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(header):
            self._by_name[match_key(name)].append(column)

    def named(self, name: str) -> list[int]:
        return self.trained_as(name) if match_key(tidy(name)) else []

    def trained_as(self, name: str) -> list[int]:
        """As `named`, for a model's column. One from a data frame may have an empty name."""
        return self._by_name.get(match_key(tidy(name)), [])

    def find(self, text: str) -> list[int]:
        """By name, or failing that by number."""
        is_position = re.fullmatch(r"\s*[0-9]{1,9}\s*", text) and 1 <= int(text) <= self.width
        return self.named(text) or ([int(text) - 1] if is_position else [])

    def find_all(self, texts: Sequence[str], flag: str, strict: bool) -> list[int]:
        """Each text may list several, with commas. If `strict`, all must exist."""
        found = []
        for text in texts:
            for part in [text] if self.named(text) else filter(str.strip, text.split(",")):
                if not (matches := self.find(part)) and strict:
                    raise self.lacks(part.strip(), flag)
                found += matches
        return list(dict.fromkeys(found))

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
        matches = finder.find(options.label)
        if not matches and purpose.labelled:
            raise finder.lacks(options.label, "--label")
    else:
        matches = finder.named(purpose.model.label_name) if purpose.model else []
        if not matches and purpose.labelled:
            raise InputError(
                f"{finder.source} is a table: say which column holds the labels, with "
                f"--label COLUMN. {finder.choices()}"
            )
    check_names([finder.header[column] for column in matches[:2] if finder.header], finder.source)
    return matches[0] if matches else None


def _weights_and_offset(
    finder: _Finder, options: ReadOptions, purpose: Purpose, label: int | None
) -> tuple[int | None, int | None]:
    columns = {"--label": label}
    for flag, text in (("--weights", options.weights), ("--offset", options.offset)):
        matches = finder.find(text) if text else []
        if text and not matches:
            raise finder.lacks(text, flag)
        if flag == "--offset" and not text and purpose.model and purpose.model.offset:
            matches = finder.named(purpose.model.offset)
        if len(matches) > 1:
            check_names([finder.header[column] for column in matches], finder.source)
        for other in (other for other, column in columns.items() if column in matches):
            raise InputError(f"{finder.source}: {other} and {flag} name one column. Change one.")
        columns[flag] = matches[0] if matches else None
    return columns["--weights"], columns["--offset"]


def _with_remembered_positions(
    finder: _Finder, options: ReadOptions, purpose: Purpose, kept: Sequence[int]
) -> ReadOptions:
    """A table without a header that is as wide as the model's was is read as that one was."""
    model = purpose.model
    if finder.header or model is None or not model.positions.label:
        return options
    label, ignored = str(model.positions.label), tuple(map(str, model.positions.ignored))
    if finder.width != model.width + 1 + len(ignored) or options.label not in (None, label):
        return options
    given = {column + 1 for column in finder.find_all(options.ignore, "--ignore", strict=False)}
    # An id where the model had a feature shows that the columns are not those of training.
    marked = given | {column + 1 for column in kept if not options.label}
    if not marked <= {model.positions.label, *model.positions.ignored}:
        return options
    if len(given | ({model.positions.label} if options.label else set())) <= len(ignored):
        log.warning(
            "%s has no header: reading it with --label %s%s, as in training.",
            *(finder.source, label, f" --ignore {','.join(ignored)}" * bool(ignored)),
        )
    offset = options.offset or (str(model.positions.offset) if model.positions.offset else None)
    return replace(options, label=label, ignore=ignored, offset=offset)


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


def _model_columns(
    finder: _Finder, features: list[int], names: Sequence[str], kept: Sequence[int]
) -> list[int]:
    available = set(features)
    if missing := [name for name in names if available.isdisjoint(finder.trained_as(name))]:
        raise InputError(
            f"{finder.source} lacks {len(missing):,} of the model's columns: {listed(missing)}. "
            f"Add or rename them, and keep them out of --label and --ignore. {finder.choices()}"
        )
    used = available.intersection(column for name in names for column in finder.trained_as(name))
    header, wanted = finder.header, {*used, *kept}
    if unseen := [header[c] for c in features if c not in wanted and not _is_row_index(header, c)]:
        log.warning(
            "%s has %d column%s never seen in training, left out of the scores: %s.",
            *(finder.source, len(unseen), "s" * (len(unseen) > 1), listed(unseen)),
        )
    return sorted(used)
