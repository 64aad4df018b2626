"""What `canita.compare` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita.report import comparison as stored
from canita.report import results
from canita_server.results import COUNTERS

_WHOLE_NUMBERS = {"round", "loss_is_estimate", "message_bytes", *COUNTERS}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """`pandas.DataFrame` takes `table`, `runs` and `histories`. Printed, it is the table."""

    table: list[dict[str, Any]]
    """The lines of results.csv, with None for an empty cell."""
    runs: list[dict[str, Any]]
    """The lines of cells.csv: one for each seed at each step scale."""
    histories: dict[str, NDArray[Any]]
    """Columns with an entry for each round of each run: which run it is, and then its metrics."""
    _text: str

    def __repr__(self) -> str:
        return self._text


def from_stored(found: stored.Comparison, all_clients: bool) -> Comparison:
    text = results.text(found, all_clients)
    return Comparison(results.rows(found), results.cell_rows(found), _histories(found), text)


def _histories(found: stored.Comparison) -> dict[str, NDArray[Any]]:
    runs = [(s, cell, cell.record.metrics) for s in found.series for cell in s.cells if cell.record]
    lengths = [len(metrics["round"]) for _, _, metrics in runs]
    keys = {  # Texts as objects, so that a million rounds share a few strings.
        "method": np.array([series.method for series, _, _ in runs], object),
        "compressor": np.array([series.compressor for series, _, _ in runs], object),
        "param": np.array([" ".join(series.param) for series, _, _ in runs], object),
        "step_scale": np.array([series.step_scale for series, _, _ in runs]),
        "seed": np.array([cell.seed for _, cell, _ in runs]),
    }
    columns = {name: np.repeat(values, lengths) for name, values in keys.items()}
    for name in dict.fromkeys(["round", *(name for _, _, metrics in runs for name in metrics)]):
        parts = [metrics[name] for _, _, metrics in runs]
        columns[name] = np.concatenate(parts).astype(np.int64 if name in _WHOLE_NUMBERS else float)
    return columns
