"""What a site decides before it tells the server anything about its data.

docs/reference/security.md lists all that leaves a site. Keep the two in step.
"""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.encoding import level_counts, present_cells
from canita_client.data.text import counted, listed, quoted
from canita_common import draws
from canita_common.errors import InputError
from canita_common.linear_model import CLASSIFIERS
from canita_common.shape import ANY_OTHER, is_plain_number, match_key

log = logging.getLogger("canita.data")

_FEW_ROWS, _FEW_IN_LEVEL = 10, 5
"""Below these, a site is warned. Five is the usual floor for a count in a published table."""
_LEAST_TEST_ROWS = 3
_LARGEST_CODE = 100
_FEW_WORDS = 10
_MOST_ALONE = 1 / 4
"""The share of rows that may be alone in their class. Salaries and names nearly all are."""
_ENTRIES_PER_STEP = 2**16


def check_small_site(data: Dataset, min_rows: int | None) -> None:
    """Warn of what so few rows hold that it points at them. Below `min_rows`, refuse instead."""
    if min_rows:
        for finding, fix in _risks(data, min_rows, min_rows):
            raise InputError(
                f"{data.source}: {finding}, and --min-rows is {min_rows:,}. Nothing has been "
                f"sent. {fix}, or lower --min-rows."
            )
    for finding, _ in _risks(data, _FEW_ROWS, _FEW_IN_LEVEL):
        log.warning(
            "Warning: %s: %s. --min-rows N refuses to join with so few.", data.source, finding
        )


def without_telling_tests(data: Dataset) -> Dataset:
    """Sums over one or two test rows would be their scores, so those are not scored."""
    if all(test.rows >= _LEAST_TEST_ROWS for test in data.tests):
        return data
    log.warning(
        "Warning: %s: fewer than %d test rows are not scored, since their sums would give each "
        "row's score away. Add test rows.",
        *(data.source, _LEAST_TEST_ROWS),
    )
    return replace(data, tests=())


def least_group(min_rows: int | None) -> int:
    """The fewest test rows whose mean score may leave the site, for the pooled AUC."""
    return max(min_rows or 0, _FEW_IN_LEVEL)


def _risks(data: Dataset, least_rows: int, least_in_level: int) -> Iterator[tuple[str, str]]:
    """Each finding, with what would mend it."""
    if data.rows < least_rows:
        rows = counted(data.rows, "usable row")
        yield f"it has only {rows}, whose values can be read off its messages", "Add rows"
    for test in (test for test in data.tests if test.rows < least_rows):
        rows = counted(test.rows, "test row")
        yield f"it has only {rows}, whose scores can be read off their sums", "Add test rows"
    if rare := _rare_labels(data, least_in_level):
        yield (
            f"fewer than {least_in_level:,} rows hold the label {listed(rare)}, which all members "
            "would be told",
            "Correct stray labels, code the classes as numbers",
        )
    if not (data.levels or data.fills_gaps):
        return
    width = data.features.shape[1]
    titles = [*map(quoted, data.names)] or data.positions.features(width)
    levels = data.levels or ((),) * width
    each = zip(
        titles, levels, level_counts(data.features, levels), present_cells(data), strict=True
    )
    for title, own, counts, present in each:
        if rare := [own[level] for level in np.flatnonzero(counts < least_in_level)]:
            yield (
                f"in column {title}, fewer than {least_in_level:,} rows hold the "
                f"level{'s' * (len(rare) > 1)} {listed(rare)}, which all members would be told",
                "Merge rare levels, leave the column out with --ignore",
            )
        elif 0 < present < min(least_in_level, data.rows):
            yield (
                f"column {title} has only {counted(present, 'value')}, whose mean the server "
                "would be told",
                "Leave the column out with --ignore",
            )


def _rare_labels(data: Dataset, least: int) -> list[str]:
    """Words from the label column that would be sent. Those of --positive are the user's own."""
    if data.event:
        words = [w for w in data.event.negative if w != ANY_OTHER and not is_plain_number(w)]
        return words if np.count_nonzero(data.labels == 0) < least else []
    labels, counts = np.unique(data.labels, return_counts=True)
    return [] if labels.dtype.kind == "f" else [str(label) for label in labels[counts < least]]


def check_labels_are_classes(data: Dataset, loss: str) -> None:
    """A classifier's labels go to the server, so measurements and names must not pass for them."""
    if loss not in CLASSIFIERS:
        return
    labels, counts = np.unique(data.labels, return_counts=True)
    if labels.dtype.kind == "f":
        largest = max(_LARGEST_CODE, 2 * len(labels))
        harmless = not (labels % 1).any() and np.abs(labels).max() <= largest
    else:
        harmless = len(labels) <= _FEW_WORDS
    if not harmless and np.count_nonzero(counts == 1) > _MOST_ALONE * data.rows:
        raise InputError(
            f"{data.source} has {len(labels):,} different labels in {data.rows:,} rows, which do "
            f"not look like classes for --loss {loss}, so none was sent. Use --loss squared to "
            "predict a number, or check --label. If they are classes, give --disclose-labels.",
            shareable=not_classes(loss),
        )


def not_classes(loss: str) -> str:
    return (
        f"its labels do not look like classes for --loss {loss}. Use --loss squared to predict "
        "a number, or check its --label."
    )


def rows_hash(data: Dataset) -> int:
    """64 bits that are equal for the same rows, in any order of the rows and of named columns."""
    levels = data.levels or ((),) * len(data.names)
    pairs = zip(data.names, levels, strict=False)
    columns = _hash_texts(["\0".join(map(match_key, (name, *own))) for name, own in pairs])
    labels, which = np.unique(data.labels, return_inverse=True)
    if labels.dtype.kind == "f":
        hashes = _mix((labels + 0.0).view(np.uint64))[which]
    else:
        hashes = _hash_texts([match_key(label) for label in labels.tolist()])[which]
    for values in (data.weights, data.offsets):
        if values is not None:
            hashes = _mix(hashes ^ (values + 0.0).view(np.uint64))
    step = max(1, _ENTRIES_PER_STEP * data.rows // max(1, data.features.nnz))
    for start in range(0, data.rows, step):
        block = data.features[start : start + step].tocsr()
        of_columns = columns[block.indices] if data.names else _mix(block.indices.astype(np.uint64))
        cells = _mix(block.data.view(np.uint64) ^ of_columns) * (block.data != 0)
        sums = np.cumulative_sum(cells, include_initial=True)  # Sums wrap around, in any order.
        hashes[start : start + step] += np.diff(sums[block.indptr])
    return int.from_bytes(hashlib.sha256(np.sort(hashes).astype("<u8").data).digest()[:8])


def _mix(numbers: draws.Keys) -> draws.Keys:
    return draws.words(numbers, 0, 1)[:, 0]


def _hash_texts(texts: list[str]) -> draws.Keys:
    digests = (hashlib.sha256(text.encode(errors="replace")).digest()[:8] for text in texts)
    return np.frombuffer(b"".join(digests), "<u8")
