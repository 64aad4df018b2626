"""A run's folder, read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita.report.files import damaged, read_versioned
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_server.results import Row, columns
from canita_server.storage.folder import METRICS, SUMMARY
from canita_server.storage.summary import FORMAT_VERSION

_COLUMNS = columns(minibatches=False, first_release=True)
_ESTIMATE = "loss_is_estimate"


@dataclass(frozen=True)
class RunRecord:
    summary: dict[str, Any]
    metrics: dict[str, Floats]
    """The columns of metrics.csv, `message_bytes` for both directions together, and for each cost
    of all clients that of the mean client, whose name ends in `_per_client`. The gradient
    evaluations are NaN in a run that canita 0.1 began."""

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
    metrics = _read_metrics(folder / METRICS)
    try:
        return RunRecord(summary, _with_derived_costs(metrics, summary))
    except TypeError as error:
        raise damaged(folder / SUMMARY, error) from None


def _with_derived_costs(metrics: dict[str, Floats], summary: dict[str, Any]) -> dict[str, Floats]:
    clients = summary["options"].get("clients") or 1
    # For canita 0.1, which has only totals. Each connection was sent what one client needs.
    shares = {"up": clients, "down": summary.get("connections") or clients}
    for way, share in shares.items():
        total = metrics[f"message_bytes_{way}"]
        metrics.setdefault(f"message_bytes_{way}_per_client", total / share)
    metrics.setdefault("gradient_evaluations", np.full(len(metrics["round"]), np.nan))
    for name in ("gradient_evaluations", "paper_bits_up"):
        metrics[f"{name}_per_client"] = metrics[name] / clients
    for whose in ("", "_per_client"):
        up, down = (metrics[f"message_bytes_{way}{whose}"] for way in shares)
        metrics[f"message_bytes{whose}"] = up + down
    return metrics


def _read_metrics(path: Path) -> dict[str, Floats]:
    try:
        # A run that was killed can leave half a line at the end.
        header, *lines = path.read_text("utf-8").rpartition("\n")[0].split("\n")
        names = header.strip().split(",")
        for column in _COLUMNS:
            if column not in names:
                raise KeyError(column)
        present = [column for column in Row._fields if column in names]
        table = np.empty((0, len(present)))
        if lines:
            wanted = [names.index(column) for column in present]
            sparse: dict[int | str, Any] = {
                j: _number_or_nan for j in wanted if names[j].startswith("test_")
            }
            table = np.loadtxt(lines, delimiter=",", usecols=wanted, ndmin=2, converters=sparse)
    except (OSError, ValueError, KeyError) as error:
        raise damaged(path, error) from None
    return {_ESTIMATE: np.zeros(len(table)), **dict(zip(present, table.T, strict=True))}


def _number_or_nan(cell: str) -> float:
    return float(cell.strip() or "nan")
