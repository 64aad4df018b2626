"""A run's folder, read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from canita.report.files import damaged, read_versioned
from canita_common.arrays import Floats
from canita_server.results import columns
from canita_server.storage.folder import METRICS, SUMMARY
from canita_server.storage.summary import FORMAT_VERSION

_COLUMNS = columns(minibatches=False)


@dataclass(frozen=True)
class RunRecord:
    summary: dict[str, Any]
    metrics: dict[str, Floats]
    """The columns of metrics.csv, and `message_bytes`: both directions together."""


def read_record(folder: Path) -> RunRecord:
    summary = read_versioned(folder / SUMMARY, FORMAT_VERSION)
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
        table = np.empty((0, len(_COLUMNS)))
        if lines:
            wanted = [names.index(column) for column in _COLUMNS]
            table = np.loadtxt(lines, delimiter=",", usecols=wanted, ndmin=2)
    except (OSError, ValueError, KeyError) as error:
        raise damaged(path, error) from None
    metrics = dict(zip(_COLUMNS, table.T, strict=True))
    metrics["message_bytes"] = metrics["message_bytes_up"] + metrics["message_bytes_down"]
    return metrics
