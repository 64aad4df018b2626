"""The curves of a comparison: which go into which panel, and under what name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from canita.report import curves, figures, layout, style
from canita.report.choices import choices, has_theory, is_from_python, is_tuned
from canita.report.comparison import Comparison, Series
from canita.report.options import FigureOptions
from canita.report.record import RunRecord
from canita_common.arrays import Floats

_PANELS_IN_A_ROW = 3
QUANTITIES = {"gap": style.GAP, "loss": style.LOSS, "accuracy": style.ACCURACY}
"""What goes upwards, for each kind of target."""


def draw(comparison: Comparison, x_axis: style.Axis, options: FigureOptions) -> layout.Drawing:
    """Theory's steps and the best ones get panels of their own, with the same axes and looks."""
    target, looks = comparison.target, look_names(comparison)
    y_axis = QUANTITIES[target.kind]
    log_x, log_y = options.log_x(True), options.log_y(target.kind != "accuracy")
    limits = _limits(comparison, log_y)

    def panel(title: str, members: Sequence[tuple[Series, str]]) -> figures.Panel:
        lines = []
        for series, label in members:
            line = curve(series, x_axis, y_axis, comparison.optimum, log_x)
            lines.append(replace(line, look=looks[series.group], label=label))
        return figures.Panel(title, lines, target.value, limits)

    stages = [
        [panel(", ".join(filter(None, (name, stage))), members) for name, members in panels.items()]
        for stage, shown in _stages(comparison).items()
        for panels in [_panels(comparison, shown)]
    ]
    if len(stages[0]) == 1:
        stages = [[only for (only,) in stages]]
    across = 2 if len(stages[0]) == 4 else _PANELS_IN_A_ROW
    rows = [each[i : i + across] for i in range(0, len(stages[0]), across) for each in stages]
    return figures.plot(rows, x_axis, y_axis, log_x=log_x, log_y=log_y)


def curve(
    series: Series, x_axis: style.Axis, y_axis: style.Axis, optimum: float, log_x: bool = True
) -> curves.Curve:
    """Seeds that diverged or were stopped are drawn only if none finished."""
    records = series.finished or [cell.record for cell in series.cells if cell.record]
    runs = [_path(record, x_axis, y_axis, optimum) for record in records]
    estimated = y_axis != style.ACCURACY and not all(record.exact.all() for record in records)
    details = {
        "method": series.method,
        "compressor": series.compressor,
        "param": " ".join(series.param),
        "step_scale": series.step_scale,
    }
    remark = ", ".join(filter(None, [series.trouble, "estimates" * estimated]))
    line = curves.over_seeds(series.method, series.method, runs, log_x)
    return replace(line, remark=remark, details=details)


def look_names(comparison: Comparison) -> Mapping[object, str]:
    """By group. A method has its usual look with its first parameters, and others with the rest."""
    first: dict[str, tuple[str, ...]] = {}
    return {
        s.group: s.method if first.setdefault(s.method, s.param) == s.param else _label(s)
        for s in comparison.series
    }


def _label(series: Series) -> str:
    return " ".join([series.method, *series.param])


def _path(
    record: RunRecord, x_axis: style.Axis, y_axis: style.Axis, optimum: float
) -> tuple[Floats, Floats]:
    x, loss = record.metrics[x_axis.column], record.metrics["loss"]
    if y_axis == style.ACCURACY:
        return x, record.metrics[y_axis.column]
    # Once an estimate has called for an exact loss, later ones are mostly noise around f*.
    shown = record.exact | (record.exact.cumsum() < 2)
    if y_axis == style.LOSS:
        return x[shown], loss[shown]
    shown &= record.exact | (loss > optimum)
    # A logarithmic axis has no place for a gap of zero.
    return x[shown], np.maximum(loss[shown] - optimum, np.spacing(max(abs(optimum), 1e-30)))


def _stages(comparison: Comparison) -> dict[str, list[Series]]:
    every = choices(comparison)
    best = [choice.best for choice in every]
    if not is_tuned(comparison):
        return {"": best}
    if not all(choice.theory for choice in every):
        return {"best steps": best}
    untuned = "theory's steps" if has_theory(comparison) else "step scale 1"
    return {untuned: [choice.theory for choice in every if choice.theory], "best steps": best}


def _panels(comparison: Comparison, shown: Sequence[Series]) -> dict[str, list[tuple[Series, str]]]:
    """By title, the series of each panel with their labels.

    There is a panel for each compressor, or a single one if each method has just one compressor.
    """
    names = list(dict.fromkeys(series.panel for series in shown if series.panel))
    if len(names) != 1 and len(set(map(_label, shown))) == len(shown):
        named = [(s, _label(s) if s.compressor == "identity" else s.name) for s in shown]
        return {"" if is_from_python(comparison) else Path(comparison.data).name: named}
    return {
        name: [(series, _label(series)) for series in shown if series.panel in (name, None)]
        for name in names or ["identity"]
    }


def _limits(comparison: Comparison, log_y: bool) -> tuple[float, float] | None:
    """Otherwise one run that diverges, or one that reaches rounding error, flattens the rest."""
    if comparison.target.kind == "accuracy":
        return None
    records = (cell.record for cell in comparison.cells if cell.record)
    first = max((loss for record in records for loss in record.metrics["loss"][:1]), default=0)
    start = first - comparison.optimum
    if not log_y:
        return -0.04 * start, 1.1 * start
    return min(comparison.target.value, start) / 1000, 5 * start
