"""What must not depend on where a comparison ran."""

import csv

from tests.support.processes import model_bits


def results(folder, leave_out=("seconds",)):
    """The tables, and each cell's rounds and model, as written: all but time and cells' names."""
    tables = {"results": _rows(folder / "results.csv", leave_out)}
    for cell in _rows(folder / "cells.csv", leave_out):
        place = folder / cell.pop("folder")
        model = model_bits(place) if (place / "model.npz").exists() else None
        tables[tuple(cell.items())] = _rows(place / "metrics.csv", leave_out), model
    assert tables["results"]
    return tables


def _rows(path, leave_out):
    rows = csv.DictReader(path.read_text("utf-8").splitlines())
    return [{k: v for k, v in row.items() if not any(w in k for w in leave_out)} for row in rows]
