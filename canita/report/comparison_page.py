"""The report of a comparison."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from canita.report import caveats, curves, figures, page, results, style, traffic, units
from canita.report.comparison import Comparison, Series

_PANELS_IN_A_ROW = 3


def write(comparison: Comparison, folder: Path, formats: Sequence[str]) -> Path:
    results.write_csv(comparison, folder)
    return page.write(
        folder,
        f"Methods compared on {Path(comparison.data).name}",
        f"{comparison.loss} loss · {comparison.clients:,} clients · {len(comparison.cells)} runs",
        *_alerts(comparison),
        page.section(
            f"To a gap of {units.scientific(comparison.target_gap, 3)}",
            table(comparison),
            *map(page.note, caveats.of_comparison(comparison)),
        ),
        _convergence(comparison, folder, formats),
        _bytes(comparison, folder, formats),
        page.section(
            "Run it again",
            page.command_line(comparison.command, comparison.flags),
            page.note("Each run has its own folder under cells/, which canita report can draw."),
        ),
    )


def table(comparison: Comparison) -> page.Html:
    rows, looks = [], style.looks(series.method for series in comparison.series)
    for series in comparison.series:
        method, *rest = results.row(comparison, series)
        swatch = page.tag("span", class_="swatch", style=f"background:{looks[method].colour}")
        rows.append([page.tag("span", swatch, method), *rest])
    return page.tag(
        "div",
        page.table(results.HEADER, rows, text_columns=3),
        page.note(
            results.heading(comparison),
            " A dash means that half of the seeds or more did not get there. Message bytes are "
            "the serialised messages, without gRPC's framing. Time is on one shared machine.",
        ),
    )


def curve(
    series: Series, axis: style.Axis, optimum: float | None, label: str | None = None
) -> curves.Curve:
    """The gap above `optimum`, or the loss. Diverged seeds are drawn only if none finished."""
    runs, remarks = [], [series.trouble]
    for record in series.finished or [cell.record for cell in series.cells if cell.record]:
        # Once an estimate has called for an exact loss, later ones are mostly noise around f*.
        shown = record.exact | (record.exact.cumsum() < 2)
        y = record.metrics["loss"][shown]
        if optimum is not None:
            kept = record.exact[shown] | (y > optimum)
            shown[shown] = kept
            # A logarithmic axis has no place for a gap of zero.
            y = np.maximum(y[kept] - optimum, np.spacing(max(abs(optimum), 1e-30)))
        runs.append((record.metrics[axis.column][shown], y))
        remarks.append("" if record.exact.all() else "estimates")
    said = ", ".join(dict.fromkeys(filter(None, remarks)))
    label = (label or series.method) + f" ({said})" * bool(said)
    return curves.over_seeds(series.method, label, runs)


def _panels(comparison: Comparison) -> dict[str, list[tuple[Series, str]]]:
    """By title, the series of each panel with their labels.

    There is a panel for each compressor, or a single one if each method has just one compressor.
    """
    every = comparison.series
    names = list(dict.fromkeys(series.panel for series in every if series.panel))
    if len(names) > 1 and len({series.method for series in every}) == len(every):
        return {"Each method with its compressor": [(series, series.name) for series in every]}
    return {
        name: [(series, series.method) for series in every if series.panel in (name, None)]
        for name in names or ["identity"]
    }


def _alerts(comparison: Comparison) -> list[page.Html]:
    alerts = [page.alert(doubt)] if (doubt := results.doubt(comparison)) else []
    for series in comparison.series:
        if series.trouble:
            reason = next(cell.reason for cell in series.cells if cell.status != "finished")
            lead = page.tag("strong", f"{series.name}: {series.trouble}. ")
            alerts.append(page.alert(lead, reason))
    return alerts


def _convergence(comparison: Comparison, folder: Path, formats: Sequence[str]) -> page.Html:
    members = _panels(comparison)
    records = [cell.record for cell in comparison.cells if cell.record]
    start = max((loss for record in records for loss in record.metrics["loss"][:1]), default=0)
    target = comparison.target_gap
    # Otherwise one run that diverges, or one that reaches rounding error, flattens the rest.
    limits = (min(target, start - comparison.optimum) / 1000, 30 * (start - comparison.optimum))

    pictures = []
    for axis in style.COSTS:
        panels = [
            figures.Panel(
                name,
                [curve(series, axis, comparison.optimum, label) for series, label in shown],
                target,
                limits,
            )
            for name, shown in members.items()
        ]
        rows = [panels[i : i + _PANELS_IN_A_ROW] for i in range(0, len(panels), _PANELS_IN_A_ROW)]
        figure = figures.plot(rows, axis, style.GAP_LABEL, log_x=True, log_y=True)
        svg = figures.save(figure, folder, f"gap-{axis.name}", formats)
        pictures.append(page.picture(svg, f"Gap against {axis.label.lower()}"))
    return page.section(
        "Convergence",
        page.note(
            "Lines are medians and bands span the seeds that finished. Dashed methods cannot "
            "compress, and appear in every panel. The dotted line is the target."
        ),
        page.gallery(pictures, 1 if len(members) > 1 else 2),
    )


def _bytes(comparison: Comparison, folder: Path, formats: Sequence[str]) -> page.Html:
    flows = []
    for series in comparison.series:
        if summaries := [record.summary for record in series.finished]:
            rounds = max(1, sum(summary["rounds"] for summary in summaries))
            for way in ("up", "down"):
                flows.append(traffic.split(summaries, way, f"{series.name}, {way}", per=rounds))
    if not flows:
        return page.Html()
    bars = figures.traffic_bars(flows, "Bytes per round, all clients")
    return page.section(
        "Where the bytes of a round went",
        page.picture(figures.save(bars, folder, "bytes", formats), "Bytes per round by layer"),
        page.tag("details", page.tag("summary", "As a table"), traffic.table(flows)),
        page.note(traffic.EXPLANATION, " Framing is measured only with --transport grpc."),
    )
