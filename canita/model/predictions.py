"""Predictions as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from canita.model import metrics
from canita.model.scoring import unscored_rows
from canita_client.data.csv.numbers import is_numeral
from canita_common.arrays import Floats
from canita_common.shape import label_text, match_key

_ROWS_PER_STEP = 2**12


def write_predictions(file: TextIO, scores: Floats, classes: Sequence[bool | float | str]) -> None:
    """A row for each row of data: `prediction`, then a classifier's `probability_CLASS`es.

    The cells of a row without scores are empty.
    """
    names = [str(label) if isinstance(label, bool) else label_text(label) for label in classes]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["prediction", *(_defused(f"probability_{name}") for name in names)])
    labels = [_defused(name) for name in names]
    for start in range(0, len(scores), _ROWS_PER_STEP):
        part = scores[start : start + _ROWS_PER_STEP]
        rows = zip(_rows(part, labels), unscored_rows(part).tolist(), strict=True)
        writer.writerows([""] * len(row) if is_blank else row for row, is_blank in rows)


def _rows(scores: Floats, labels: list[str]) -> Iterator[list[Any]]:
    if not labels:
        return ([score] for score in scores.tolist())
    best, chances = metrics.best_classes(scores).tolist(), metrics.probabilities(scores).tolist()
    return ([labels[k], *row] for k, row in zip(best, chances, strict=True))


def _defused(text: str) -> str:
    """Labels come from other sites. An apostrophe keeps a spreadsheet from running one.

    A spreadsheet may also start a new cell at a semicolon or a tab, whatever the file's delimiter.
    """
    if is_numeral(text):
        return text
    parts = " ".join(text.split()).split(";")
    return ";".join(
        f"'{part}" if match_key(part).lstrip('" ').startswith(tuple("=+-@")) else part
        for part in parts
    )
