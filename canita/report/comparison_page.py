"""The report of a comparison."""

from collections.abc import Sequence
from pathlib import Path

from canita.report import bars, caveats, convergence, page, results, scales, style, traffic
from canita.report.album import Album, open_album
from canita.report.choices import choices, is_from_python, is_tuned, scale_text
from canita.report.comparison import Comparison
from canita.report.options import FigureOptions


def write(comparison: Comparison, folder: Path, options: FigureOptions) -> Path:
    with open_album(folder, options) as album:
        costs = album.costs(cell.record for cell in comparison.cells if cell.record)
        results.write_csv(comparison, folder, options.all_clients)
        runs = f"{len(comparison.cells):,} runs"
        return page.write(
            folder,
            f"Methods compared on {Path(comparison.data).name}",
            f"{comparison.loss} loss · {comparison.clients:,} clients · {runs}",
            *_alerts(comparison),
            page.section(
                f"To {results.goal(comparison)}",
                _table(comparison, options.all_clients),
                *map(page.note, caveats.of_comparison(comparison)),
            ),
            _convergence(comparison, costs, album),
            _steps(comparison, costs if options.across else [style.ROUNDS], album),
            _bytes(comparison, album),
            page.section(
                "Run it again",
                _recipe(comparison),
                page.note(
                    "Each run has its own folder under cells/, which canita report can draw."
                ),
            ),
        )


def _recipe(comparison: Comparison) -> page.Html:
    flags = dict(comparison.flags)
    if not is_from_python(comparison):
        return page.command_line(comparison.command, flags)
    for name, number in (("seed", int), ("step_scale", float)):  # From Python, these are lists.
        if isinstance(flags.get(name), str):
            flags[name] = list(map(number, flags[name].split(",")))
    return page.python_call("compare", flags)


def _table(comparison: Comparison, all_clients: bool) -> page.Html:
    header, rows, text_columns = results.table(comparison, all_clients)
    names = convergence.look_names(comparison)
    looks = style.looks(names.values())
    for row, choice in zip(rows, choices(comparison), strict=True):
        colour = looks[names[choice.best.group]].colour
        swatch = page.tag("span", class_="swatch", style=f"background:{colour}")
        row[0] = page.tag("span", swatch, row[0])
    return page.tag(
        "div",
        page.table(header, rows, text_columns),
        page.note(
            results.heading(comparison, all_clients),
            " A dash means that half of the seeds or more did not get there. Message bytes are "
            "the serialised messages, without gRPC's framing. Times depend on what else the "
            "machine was doing. The table is also in results.csv and results.tex.",
        ),
    )


def _alerts(comparison: Comparison) -> list[page.Html]:
    """That a step which was only tried diverges is no cause for one. That its run failed is."""
    alerts = [page.alert(doubt)] if (doubt := results.doubt(comparison)) else []
    shown = set(map(id, comparison.shown))
    for series in comparison.series:
        if series.trouble and (id(series) in shown or len(series.ended) < len(series.cells)):
            cell = next(c for c in series.cells if c.status not in ("finished", "stopped"))
            scale = f" at the step scale {scale_text(series.step_scale)}" * is_tuned(comparison)
            lead = page.tag("strong", f"{series.name}{scale}: {series.trouble}. ")
            alerts.append(page.alert(lead, cell.reason))
    return alerts


def _convergence(comparison: Comparison, costs: Sequence[style.Axis], album: Album) -> page.Html:
    y_axis = convergence.QUANTITIES[comparison.target.kind]
    pictures = (
        album.add(
            f"{y_axis.name}-{x_axis.name}",
            convergence.draw(comparison, x_axis, album.options),
            f"{y_axis.label} against {x_axis.label.lower()}",
        )
        for x_axis in costs
    )
    return page.section(
        "Convergence",
        page.note(
            "Lines are medians and bands span the seeds that finished. Methods that do not "
            "compress appear in every panel. The thin horizontal line is the target."
        ),
        page.gallery(pictures),
    )


def _steps(comparison: Comparison, costs: Sequence[style.Axis], album: Album) -> page.Html:
    searched = [choice for choice in choices(comparison) if len(choice.tried) > 1]
    if not searched:
        return page.Html()
    pictures = (
        album.add(
            f"scale-{cost.name}",
            scales.draw(searched, comparison.target, cost, album.options.log_y(True)),
            f"{cost.label} against the step scale",
        )
        for cost in costs
    )
    return page.section(
        "Cost against step scale",
        page.note(
            f"The median cost of {results.goal(comparison)}. The grey strip holds the scales at "
            "which some seed did not get there. The vertical line is the scale 1. Beyond a best "
            "at the edge, a better one may lie."
        ),
        page.gallery(pictures),
    )


def _bytes(comparison: Comparison, album: Album) -> page.Html:
    all_clients, flows, drawn = album.options.all_clients, [], []
    split = traffic.split if all_clients else traffic.per_client
    for series in (choice.best for choice in choices(comparison)):
        if summaries := [record.summary for record in series.finished]:
            rounds = max(1, sum(summary["rounds"] for summary in summaries))
            for way in ("up", "down"):
                flows.append(traffic.split(summaries, way, f"{series.name}, {way}", per=rounds))
                drawn.append(split(summaries, way, flows[-1].label, per=rounds))
    if not flows:
        return page.Html()
    layers = bars.draw(drawn, f"Bytes in a round{traffic.whose(all_clients)}")
    return page.section(
        "Where the bytes of a round went",
        album.add("bytes", layers, "Bytes per round by layer"),
        page.tag("details", page.tag("summary", "As a table"), traffic.table(flows)),
        page.note(traffic.EXPLANATION, " Framing is measured only with --transport grpc."),
    )
