"""Bytes until f* + 0.001: canita-auto against lbfgs and canita, and without each of its parts.

The comparison counts socket bytes, set-up included, with a process and a gRPC connection for each
of 20 clients. It redraws docs/img/canita-auto.svg. news20 needs news20.bz2 in $CANITA_DATA_DIR.
"""

import os
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.harness import Figure, spread
from canita.comparison.optimum import solve
from canita.local import pooled_problem, run_local
from canita.report import album, curves, figures, style
from canita_client.data import Dataset, from_arrays, load
from canita_common.methods import METHODS
from canita_common.methods.auto import CanitaAuto
from canita_common.methods.auto.columns import Moments
from canita_server.options import Options
from canita_server.results import Row

AUTO, CLIENTS, SEEDS, GAP = "canita-auto", 20, range(5), 1e-3
FLOORS = {"a9a": 4, "mushrooms": 2, "w8a": 2, "news20": 1}
"""How many times fewer bytes than lbfgs."""
PLOT = Path(__file__).parents[1] / "docs" / "img" / "canita-auto.svg"
PATIENCE = 600
"""The rounds after which the ablation gives up."""


@dataclass(frozen=True)
class Problem:
    data: Dataset
    options: Options

    @classmethod
    def of(cls, data: Dataset, **terms: Any) -> "Problem":
        options = Options(method=AUTO, clients=CLIENTS, rounds=10_000, **terms)
        pooled = pooled_problem(options, data)
        least = solve(pooled.value_and_gradient, pooled.dimension).loss
        return cls(data, replace(options, target_loss=least + GAP))

    def run(self, transport: str, **changes: Any) -> tuple[dict[str, Any], list[Row]]:
        options = replace(self.options, **changes)
        rows: list[Row] = []
        ran = run_local(
            options, self.data, transport=transport, workers=CLIENTS, on_row=rows.append
        )
        return ran.summary, rows


def _cost(summary: Mapping[str, Any], layer: str) -> float:
    """In kB per client, or infinity if the run fell short."""
    total: int = summary[f"{layer}_bytes_up"] + summary[f"{layer}_bytes_down"]
    return total / CLIENTS / 1000 if summary["loss"] <= summary["target_loss"] else np.inf


def measure() -> Iterator[Figure]:
    problems = {name: Problem.of(load(name)) for name in ("a9a", "mushrooms", "w8a")}
    if (path := Path(os.environ.get("CANITA_DATA_DIR", "")) / "news20.bz2").exists():
        news = load(str(path))
        problems["news20"] = Problem.of(replace(news, labels=1.0 * (news.labels > 10)), l2=1e-3)
    yield from compare(problems)
    a9a, w8a = problems["a9a"], problems["w8a"]
    randk = Problem(w8a.data, replace(w8a.options, compressor="randk"))
    tables = {"raw table": table(60, 1), "correlated table": table(10, 1e-3)}
    yield from ablate({"a9a": a9a, "w8a": w8a, "w8a, randk": randk, **tables})


def compare(problems: Mapping[str, Problem]) -> Iterator[Figure]:
    panels = []
    for name, problem in problems.items():
        assert problem.options.target_loss is not None
        least, costs, lines = problem.options.target_loss - GAP, {}, []
        for method in (AUTO, "lbfgs") if name == "news20" else (AUTO, "lbfgs", "canita"):
            runs = [problem.run("grpc", method=method, seed=seed) for seed in SEEDS]
            each = [_cost(summary, "socket") for summary, _ in runs]
            costs[method] = statistics.median(each)
            rounds = statistics.median(summary["rounds"] for summary, _ in runs)
            note = f"{rounds} rounds; seeds {spread(each)}"
            yield Figure(f"{name}: {method}", costs[method], "kB each", note=note)
            paths = [_path(rows, least) for _, rows in runs]
            lines.append(curves.over_seeds(method, method, paths))
        for method in list(costs)[1:]:
            floor = FLOORS[name] if method == "lbfgs" else 25
            yield Figure(f"{name}: {method} / {AUTO}", costs[method] / costs[AUTO], at_least=floor)
        panels.append(figures.Panel(name, lines, target=GAP, limits=(GAP / 3, 1.0)))
    axis = style.cost("total-bytes", all_clients=True)
    drawing = figures.plot([panels[:3]], axis, style.GAP, log_x=True, log_y=True)
    PLOT.write_bytes(album.render(drawing.figure, "svg"))


def _path(rows: list[Row], least: float) -> Any:
    return np.array([(r.message_bytes_up + r.message_bytes_down, r.loss - least) for r in rows]).T


def table(width: int, faintest: float) -> Problem:
    """Columns in units from 0.001 to 1,000, each far from zero.

    With `faintest` below 1, they are mixtures of signals whose strengths fall that far.
    """
    random = np.random.RandomState(0)
    hidden = random.standard_normal((4000, width))
    labels = hidden.sum(axis=1) + random.logistic(size=len(hidden)) > 0
    mixed = hidden * np.geomspace(1, faintest, width)
    if faintest < 1:
        mixed = mixed @ random.standard_normal((width, width))
    columns = (mixed + 100) * np.geomspace(1e-3, 1e3, width)
    # An intercept makes f* that of the hidden columns, on which the reference solver is reliable.
    tame = Problem.of(from_arrays(hidden, labels, "hidden"), intercept=True)
    return Problem(from_arrays(columns, labels, "table"), tame.options)


class Uncentred(CanitaAuto):
    def read_report(self, shared: Any, value: Any) -> Any:
        report = super().read_report(shared, value)
        return self.told(report) if isinstance(report, Moments) else report

    def told(self, columns: Moments) -> Moments:
        spreads = columns.spreads.copy()
        spreads[columns.centred] = np.hypot(spreads[columns.centred], columns.centres)
        return Moments(columns.mass, spreads, columns.centred[:0], columns.centres[:0])


class Unscaled(Uncentred):
    def told(self, columns: Moments) -> Moments:
        columns = super().told(columns)
        return replace(columns, spreads=np.full_like(columns.spreads, columns.spreads.max()))


def _with(**constants: object) -> type[CanitaAuto]:
    return type("Variant", (CanitaAuto,), constants)


VARIANTS = {
    "the whole method": CanitaAuto,
    "no pairs": _with(most_secants=0),
    "no centring": Uncentred,
    "no centring or scaling": Unscaled,
    "no decorrelation": _with(most_mixed=0),
    "no waiting for the shifts": _with(tolerated_noise=np.inf),
    "no multiple of the last step": _with(most_carry=0.0),
    "a finely rounded step": _with(rounding_cost=1e-10),
    "the paper's levels": _with(default_compressor="quant"),
}


def ablate(problems: Mapping[str, Problem]) -> Iterator[Figure]:
    """In process, so in message bytes: without gRPC's framing and the opening of connections."""
    for label, variant in VARIANTS.items():
        for name, problem in problems.items():
            with mock.patch.dict(METHODS, {AUTO: variant}):
                runs = [problem.run("inprocess", seed=s, rounds=PATIENCE)[0] for s in SEEDS]
            cost = statistics.median(_cost(summary, "message") for summary in runs)
            rounds = statistics.median(summary["rounds"] for summary in runs)
            yield Figure(f"{label}: {name}", cost, "kB each", note=f"{rounds} rounds")
