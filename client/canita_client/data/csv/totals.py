"""A spreadsheet's last row is often its totals, which would train as one enormous row."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from canita_client.data.csv.records import Record
from canita_client.data.text import tidy
from canita_common.errors import InputError

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt(summe|ergebnis)?):?", re.IGNORECASE
)


def refuse_named_total(row: Record, source: str, labels: Sequence[str] = ()) -> None:
    """A word that several rows have as their label is a class, whatever it means."""
    first = next(cell for cell in row.cells if cell.strip())
    if _TOTAL.fullmatch(tidy(first)) and labels.count(first) < 2:
        raise _refusal(row, source)


def refuse_summed_total(features: csr_array, last: Record, source: str) -> None:
    if features.shape[0] > 5:
        final = features[[-1]].toarray()[0]
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.allclose(features.sum(axis=0), 2 * final, rtol=1e-4, atol=0)
        # Rows of a few zeros and ones can add up by chance.
        if is_sum and np.count_nonzero((final != 0) & (final != 1)) > 1:
            raise _refusal(last, source)


def _refusal(row: Record, source: str) -> InputError:
    return InputError(
        f"{source}, line {row.line}: this looks like a row of totals. Remove it, or if it is "
        "real data, move it higher up."
    )
