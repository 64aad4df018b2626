"""What a site decides before it tells the server anything about its data.

docs/security.md lists all that leaves a site. Keep the two in step.
"""

import hashlib

import numpy as np

from canita_client.data.dataset import Dataset
from canita_common import draws
from canita_common.errors import InputError
from canita_common.linear_model import CLASSIFIERS
from canita_common.shape import match_key

_LARGEST_CODE = 100
_FEW_WORDS = 10
_MOST_ALONE = 1 / 4
"""The share of rows that may be alone in their class. Salaries and names nearly all are."""
_ROWS_PER_STEP = 2**12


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
    columns = _hash_texts([match_key(name) for name in data.names])
    labels, which = np.unique(data.labels, return_inverse=True)
    if labels.dtype.kind == "f":
        hashes = _mix((labels + 0.0).view(np.uint64))[which]
    else:
        hashes = _hash_texts([match_key(label) for label in labels.tolist()])[which]
    for start in range(0, data.rows, _ROWS_PER_STEP):
        block = data.features[start : start + _ROWS_PER_STEP]
        places = columns[block.indices] if data.names else _mix(block.indices.astype(np.uint64))
        cells = _mix(block.data.view(np.uint64) ^ places) * (block.data != 0)
        sums = np.cumulative_sum(cells, include_initial=True)  # Sums wrap around, in any order.
        hashes[start : start + _ROWS_PER_STEP] += np.diff(sums[block.indptr])
    return int.from_bytes(hashlib.sha256(np.sort(hashes).astype("<u8").data).digest()[:8])


def _mix(numbers: draws.Keys) -> draws.Keys:
    return draws.words(numbers, 0, 1)[:, 0]


def _hash_texts(texts: list[str]) -> draws.Keys:
    digests = (hashlib.sha256(text.encode(errors="replace")).digest()[:8] for text in texts)
    return np.frombuffer(b"".join(digests), "<u8")
