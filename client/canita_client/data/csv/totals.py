"""A spreadsheet's last row is often its totals, which would train as one enormous row."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from canita_client.data.csv.records import Record
from canita_client.data.matrix import Matrix, sparse_blocks
from canita_client.data.text import tidy
from canita_common.errors import InputError

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt(summe|ergebnis)?):?", re.IGNORECASE
)


def refuse_named_total(
    row: Record, source: str, occurrences: Callable[[str], int] = lambda cell: 1
) -> None:
    """A word that several rows of a column have is a class or a level, whatever it means."""
    first = next(cell for cell in row.cells if cell.strip())
    if _TOTAL.fullmatch(tidy(first)) and occurrences(first) < 2:
        raise _refusal(row, source)


def refuse_summed_total(features: Matrix, texts: Sequence[int], last: Record, source: str) -> None:
    """`texts` are the columns that hold no numbers."""
    final = np.nan_to_num(np.delete(features[[-1]].toarray()[0], texts))
    if features.shape[0] > 5 and final.any():
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.sum([_column_sums(block) for _, block in sparse_blocks(features)], axis=0)
            is_sum = np.allclose(np.delete(sums, texts), 2 * final, rtol=1e-4, atol=0)
        # Rows of a few zeros and ones can add up by chance.
        if is_sum and np.count_nonzero((final != 0) & (final != 1)) > 1:
            raise _refusal(last, source)


def _column_sums(block: csr_array) -> Any:
    sums = block.sum(axis=0)
    if np.isnan(sums).any():  # Gaps count as 0, as in a spreadsheet.
        return np.bincount(block.indices, np.nan_to_num(block.data), len(sums))
    return sums


def _refusal(row: Record, source: str) -> InputError:
    return InputError(
        f"{source}, line {row.line}: this looks like a row of totals. Remove it, or if it is "
        "real data, move it higher up."
    )
