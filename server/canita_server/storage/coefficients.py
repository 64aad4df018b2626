"""coefficients.csv. Its version is that of the summary.json beside it, which has the table too."""

import csv
import io
from dataclasses import astuple
from pathlib import Path

from canita_common.coefficients import COLUMNS, Table
from canita_common.spreadsheet import defused
from canita_server.storage.atomic import replacing


def save(table: Table | None, path: Path) -> None:
    """Without terms there is no file, not even an earlier one."""
    if not (table and table.terms):
        path.unlink(missing_ok=True)
        return
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for term in table.terms:
        writer.writerow(defused(cell) if isinstance(cell, str) else cell for cell in astuple(term))
    with replacing(path) as file:
        file.write(text.getvalue().encode())
