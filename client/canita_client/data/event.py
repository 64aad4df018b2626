"""--positive: the labels that count as the event become 1, and all others 0."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.table.numbers import TRUTHS, canonical
from canita_client.data.text import listed
from canita_common.errors import InputError
from canita_common.shape import ANY_OTHER, Event, label_text, match_key, sorted_levels

log = logging.getLogger("canita.data")


def label_key(label: str | float) -> str:
    """The same for 1, 1.0 and TRUE, since each kind of file has its own way to write them."""
    key = match_key(canonical(label_text(label)))
    return label_text(TRUTHS.get(key, key))


def with_event(data: Dataset, positive: Sequence[str]) -> Dataset:
    """`positive` is what the user gave, where each text may list several labels with commas."""
    if not (positive and len(data.labels)):
        return data
    spelling = {label_key(label): label_text(label) for label in np.unique(data.labels).tolist()}
    values = []
    for text in positive:
        parts = [text] if match_key(text) in spelling else filter(str.strip, text.split(","))
        values += [spelling.get(label_key(part)) or canonical(part) for part in parts]
    keys = set(map(label_key, values))
    others = [label for key, label in spelling.items() if key not in keys]
    if len(others) == len(spelling):
        finding = (
            f"{data.source}: no row has the label {listed(values or positive)} of --positive. "
            f"Its labels are {listed(others, 6)}."
        )
        # A site may have no events, or none of some grades. Anything else is a misspelling.
        has_grades = data.labels.dtype.kind == "f" and len(values) > 1
        if not values or (len(others) > 1 and not has_grades):
            raise InputError(f"{finding} Name the ones that count as the event.")
        log.warning("%s All rows count as the other class.", finding)
    elif len(others) > 1 and data.labels.dtype.kind != "f":  # Such as "unknown", or "Yes."
        log.warning(
            "%s: the labels %s all count as the other class. Add to --positive those that mean "
            "the event, and empty those that mean no answer.",
            *(data.source, listed(others, 6)),
        )
    # One other label is a class, and may be named. Several could be measurements.
    event = Event(sorted_levels(values), (ANY_OTHER,) if len(others) > 1 else tuple(others))
    data = marked(data, event)
    log.info(
        "%s: the event is the label %s, in %s of %s rows.",
        *(data.source, listed(event.positive), f"{int(data.labels.sum()):,}", f"{data.rows:,}"),
    )
    return data


def marked(data: Dataset, event: Event) -> Dataset:
    keys = set(map(label_key, event.positive))
    distinct, which = np.unique(data.labels, return_inverse=True)
    is_event = np.array([label_key(label) in keys for label in distinct.tolist()], np.float64)
    return replace(data, labels=is_event[which], label_type=data.label_type or "int", event=event)
