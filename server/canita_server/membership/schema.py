"""One shape for all clients, since a shard may lack the last feature or a whole class."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from canita_common import limits
from canita_common.errors import InputError
from canita_common.linear_model import CLASSIFIERS
from canita_common.shape import (
    Event,
    LabelType,
    Positions,
    Shape,
    count_terms,
    match_key,
    sorted_levels,
)
from canita_common.wire import printable
from canita_server.membership.encoding import Offers, agree_encoding

log = logging.getLogger("canita.server")

_KINDS = {
    "indexed": "LIBSVM data",
    "named": "a table with a header",
    "positional": "unnamed columns",
}


def agree(offers: Offers, loss: str) -> Shape:
    first_name, first = offers[0]
    for name, shape in offers:
        if shape.layout != first.layout:
            raise InputError(
                f"client {name} has {_KINDS[shape.layout]}, but client {first_name} has "
                f"{_KINDS[first.layout]}. Give all clients the same kind of file."
            )
    _check_offsets(offers)
    base, features = 0, first.width
    if first.layout == "indexed":
        base = min(shape.index_base for _, shape in offers)
        features = max(shape.index_base + shape.features for _, shape in offers) - base
    elif first.layout == "named":
        _check_names(offers)
    else:
        _check_widths(offers)
    classes = _classes(offers, loss) if loss in CLASSIFIERS else ()
    _check_labels(offers)
    types = {shape.label_type for _, shape in offers}
    kind: LabelType = "" if "" in types else "int" if "int" in types else "bool"
    encoding, positions = agree_encoding(offers), {shape.positions for _, shape in offers}
    return replace(
        first,
        features=count_terms(encoding, features),
        index_base=base,
        classes=classes,
        label_type=kind,
        encoding=encoding,
        event=_event([shape.event for _, shape in offers]),
        positions=positions.pop() if len(positions) == 1 else Positions(),
    )


def _check_labels(offers: Offers) -> None:
    """Do all sites seem to model the same thing?"""
    columns = {match_key(s.label_name): (name, s.label_name) for name, s in offers if s.label_name}
    if len(columns) > 1:
        (name, column), (other, other_column), *_ = columns.values()
        log.warning(
            "warning: the label is %s at client %s, but %s at client %s. Check --label.",
            *(_listed([column]), name, _listed([other_column]), other),
        )
    with_event = [name for name, shape in offers if shape.event]
    if not with_event:
        return
    for name, shape in offers:
        if not set(shape.classes) <= {0, 1}:
            raise InputError(
                f"client {with_event[0]} names an event with --positive, but client {name} does "
                "not, and its labels are not 0 and 1. Give --positive there too."
            )
    if _event([shape.event for _, shape in offers]).is_ambiguous:
        log.warning(
            "warning: a label is the event at one site and the other class at another. Unless "
            "they code it differently, correct --positive. Without it, the event is 1."
        )


def _event(events: Sequence[Event]) -> Event:
    if not any(events):
        return Event()
    events = [event or Event(("1",), ("0",)) for event in events]
    return Event(
        sorted_levels(label for event in events for label in event.positive),
        sorted_levels(label for event in events for label in event.negative),
    )


def _check_offsets(offers: Offers) -> None:
    """It comes before the columns are compared, since a forgotten offset is an extra column."""
    owners = {shape.offset and match_key(shape.offset): (n, shape.offset) for n, shape in offers}
    if len(owners) < 2:
        return
    has = {None: "no offset", "": "an offset without a name"}
    first, second, *_ = (
        f"client {name} has " + has.get(offset, f"the offset {_listed([offset or ''])}")
        for name, offset in owners.values()
    )
    raise InputError(f"{first}, but {second}. Give the same --offset at every site, or at none.")


def _check_widths(offers: Offers) -> None:
    usual = Counter(shape.width for _, shape in offers).most_common(1)[0][0]
    for name, shape in offers:
        if shape.width != usual:
            raise InputError(
                f"client {name} has {shape.width} feature columns where others have {usual}. "
                "Columns without names are matched by position: give all clients the same ones."
            )


def _check_names(offers: Offers) -> None:
    sets = [frozenset(map(match_key, shape.names)) for _, shape in offers]
    usual = Counter(sets).most_common(1)[0][0]
    model_name, model = offers[sets.index(usual)]
    faults = []
    for (name, shape), own in zip(offers, sets, strict=True):
        if missing := [column for column in model.names if match_key(column) not in own]:
            faults.append(f"client {name} lacks {_listed(missing)}, which {model_name} has")
        if extra := [column for column in shape.names if match_key(column) not in usual]:
            faults.append(f"client {name} has the extra {_listed(extra)}, which {model_name} lacks")
    if faults:
        raise InputError(
            f"the clients' columns differ: {'; '.join(faults[:6])}. Add or rename the column, "
            "or leave it out with --ignore where it occurs."
        )


def _classes(offers: Offers, loss: str) -> tuple[Any, ...]:
    """Errors go to every site and into the log, so they count labels but never quote one."""
    spelling: dict[Any, Any] = {}
    member: dict[Any, str] = {}
    for name, shape in offers:
        for label in shape.classes:
            key = match_key(label) if isinstance(label, str) else label
            spelling.setdefault(key, label)
            member.setdefault(key, name)

    kinds = {isinstance(key, str): name for key, name in member.items()}
    if len(kinds) > 1:
        raise InputError(
            f"some labels are words (at client {kinds[True]}) and some are numbers (at client "
            f"{kinds[False]}). Give all clients the same labels, or name each one's event with "
            "--positive."
        )
    keys = sorted(spelling)
    if len(keys) < 2:
        raise InputError(
            "all rows of all clients have the same label, and a single class leaves nothing to "
            "learn. Add rows of another class, or check --label and --positive."
        )
    if loss == "logistic" and len(keys) > 2:
        raise InputError(
            f"--loss logistic needs two classes, but there are {len(keys):,}, with a third at "
            f"client {list(member.values())[2]}. Spell the two labels the same way everywhere, "
            "name each site's event with --positive, or use --loss softmax for more classes or "
            "--loss squared to predict a number."
        )
    if len(keys) > limits.MAX_CLASSES:
        raise InputError(
            f"the clients have {len(keys):,} classes, over the limit of {limits.MAX_CLASSES:,}. "
            "Use --loss squared to predict a number, or check --label."
        )
    return tuple(spelling[key] for key in keys)


def _listed(columns: Sequence[str]) -> str:
    texts = ", ".join(f"'{printable(column, 60)}'" for column in columns[:5])
    more = f" and {len(columns) - 5} more" if len(columns) > 5 else ""
    return f"column{'s' * (len(columns) > 1)} {texts}{more}"
