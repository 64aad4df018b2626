"""Every method against its bytes in both directions, on a9a. It draws docs/img/methods.svg.

Each runs once, with its default compressor and step, on 20 clients with a connection each.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import canita
from benchmarks.harness import Figure
from canita.report import album, curves, figures, style
from canita_client.data import load
from canita_common.arrays import Floats
from canita_common.methods import METHODS

PICTURE = Path(__file__).parents[1] / "docs/img/methods.svg"
PARTITIONS = {"iid": "iid clients", "label": "Clients sorted by label"}
AXIS = style.cost("total-bytes")
TARGET, LEAST_GAP = 1e-3, 1e-5


def measure(
    source: str = "a9a", clients: int = 20, rounds: int = 1000, picture: Path = PICTURE
) -> Iterator[Figure]:
    data = load(source)

    def train(**options: Any) -> canita.Result:
        return canita.fit(data.features, data.labels, clients=clients, l2=1e-3, **options)

    least = train(method="lbfgs", rounds=1000).summary["loss"]
    panels = []
    for partition, title in PARTITIONS.items():
        drawn = []
        for method, kind in METHODS.items():
            result = train(
                method=method,
                partition=partition,
                workers=clients,
                # A round of local steps takes ten times as long.
                rounds=rounds // 4 if kind.weighted_by_rows else rounds,
                target_loss=least + LEAST_GAP,
            )
            history, compressor = result.history, result.summary["compressor"].partition(":")[0]
            spent = (history["message_bytes_up"] + history["message_bytes_down"]) / clients
            gaps = np.maximum(history["loss"] - least, LEAST_GAP / 10)
            label = method if compressor == "identity" else f"{method}, {compressor}"
            drawn.append(_curve(method, label, spent, gaps))
            yield _cost(f"{partition}: {label}", spent, gaps)
        panels.append(figures.Panel(title, drawn, TARGET, (LEAST_GAP, 0.6)))
    drawing = figures.plot([panels], AXIS, style.GAP, log_x=True, log_y=True)
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(album.render(drawing.figure, "svg"))


def _curve(method: str, label: str, spent: Floats, gaps: Floats) -> curves.Curve:
    """With few enough points to keep the file small."""
    kept = np.unique(np.geomspace(1, len(gaps) - 1, 120).round().astype(int))
    return curves.Curve(method, label, spent[kept], gaps[kept])


def _cost(label: str, spent: Floats, gaps: Floats) -> Figure:
    if gaps.min() > TARGET:
        note = f"the gap is still {gaps[-1]:.1e} after {len(gaps) - 1:,} rounds"
        return Figure(label, math.inf, "kB", note=note)
    t = int(np.argmax(gaps <= TARGET))
    return Figure(label, spent[t] / 1000, "kB", note=f"to f* + {TARGET:g}, in {t} rounds")
