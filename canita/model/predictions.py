"""Predictions as CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from canita.model.scoring import unscored_rows
from canita_client.objective.predictions import best_classes, probabilities
from canita_common.arrays import Floats
from canita_common.shape import label_text
from canita_common.spreadsheet import defused

_ROWS_PER_STEP = 2**12


def write_predictions(
    file: TextIO,
    scores: Floats,
    classes: Sequence[bool | float | str],
    kept: Sequence[tuple[str, list[str]]] = (),
) -> None:
    """A row for each row of data: the `kept` columns, `prediction`, then a classifier's
    `probability_CLASS`es. Without scores, a row has only its kept cells.
    """
    names = [str(label) if isinstance(label, bool) else label_text(label) for label in classes]
    header = [*(name for name, _ in kept), "prediction", *(f"probability_{n}" for n in names)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(defused, header))
    labels = [defused(name) for name in names]
    for start in range(0, len(scores), _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        rows = zip(
            _rows(scores[part], labels),
            unscored_rows(scores[part]).tolist(),
            *(map(defused, cells[part]) for _, cells in kept),
            strict=True,
        )
        writer.writerows(own + ([""] * len(row) if empty else row) for row, empty, *own in rows)


def _rows(scores: Floats, labels: list[str]) -> Iterator[list[Any]]:
    if not labels:
        return ([score] for score in scores.tolist())
    best, chances = best_classes(scores).tolist(), probabilities(scores).tolist()
    return ([labels[k], *row] for k, row in zip(best, chances, strict=True))
