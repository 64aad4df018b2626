"""A run's folder, read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita.report.files import damaged, read_versioned
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_server.results import columns
from canita_server.storage.folder import METRICS, SUMMARY
from canita_server.storage.summary import FORMAT_VERSION

_COLUMNS = columns(minibatches=False)
_ESTIMATE = "loss_is_estimate"


@dataclass(frozen=True)
class RunRecord:
    summary: dict[str, Any]
    metrics: dict[str, Floats]
    """The columns of metrics.csv, and `message_bytes`: both directions together."""

    @property
    def exact(self) -> NDArray[np.bool_]:
        """For each row, whether its loss was measured on all rows and not on minibatches."""
        exact: NDArray[np.bool_] = self.metrics[_ESTIMATE] == 0
        return exact

    def measured(self, column: str) -> tuple[Floats, Floats]:
        """The rounds in which a column that may be absent or empty has a value, and the values."""
        values = self.metrics.get(column, np.zeros(0))
        filled = np.flatnonzero(np.isfinite(values))
        return self.metrics["round"][filled], values[filled]


def read_record(folder: Path) -> RunRecord:
    summary = read_versioned(folder / SUMMARY, FORMAT_VERSION)
    if "site" in summary:
        raise InputError(
            f"{folder} is a site's copy of a result, which has no report. Give the server's folder."
        )
    for key, kind in (("status", str), ("options", dict)):
        if not isinstance(summary.get(key), kind):
            raise damaged(folder / SUMMARY, KeyError(key))
    return RunRecord(summary, _read_metrics(folder / METRICS))


def _read_metrics(path: Path) -> dict[str, Floats]:
    try:
        # A run that was killed can leave half a line at the end.
        header, *lines = path.read_text("utf-8").rpartition("\n")[0].split("\n")
        names = header.strip().split(",")
        for column in _COLUMNS:
            if column not in names:
                raise KeyError(column)
        present = columns(minibatches=_ESTIMATE in names, tested="test_loss" in names)
        table = np.empty((0, len(present)))
        if lines:
            wanted = [names.index(column) for column in present]
            sparse: dict[int | str, Any] = {
                j: _number_or_nan for j in wanted if names[j].startswith("test_")
            }
            table = np.loadtxt(lines, delimiter=",", usecols=wanted, ndmin=2, converters=sparse)
    except (OSError, ValueError, KeyError) as error:
        raise damaged(path, error) from None
    metrics = {_ESTIMATE: np.zeros(len(table)), **dict(zip(present, table.T, strict=True))}
    metrics["message_bytes"] = metrics["message_bytes_up"] + metrics["message_bytes_down"]
    return metrics


def _number_or_nan(cell: str) -> float:
    return float(cell.strip() or "nan")
