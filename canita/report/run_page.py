"""The report of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from canita.report import bars, caveats, curves, figures, findings_page, page, style, traffic, units
from canita.report.album import Album, open_album
from canita.report.files import damaged
from canita.report.options import FigureOptions
from canita.report.record import RunRecord, read_record
from canita_common.arrays import Floats
from canita_server.storage.folder import SUMMARY

_PARTICIPANTS_SHOWN = 200
_SHORT_RUN = 60
_EXCESS = style.Axis("excess", "excess", "Loss above the run's lowest")


def write(folder: Path, options: FigureOptions) -> Path:
    record = read_record(folder)
    with open_album(folder, options) as album:
        return _write(record, folder, album)


def _write(record: RunRecord, folder: Path, album: Album) -> Path:
    costs, all_clients = album.costs([record]), album.options.all_clients
    summary = record.summary
    try:
        title, subtitle = _titles(summary)
        ways = {way: way.capitalize() for way in ("up", "down")}
        flows = [traffic.split([summary], *way) for way in ways.items()]
        drawn = flows if all_clients else [traffic.per_client([summary], *w) for w in ways.items()]
        opening = [_ending(summary), *map(page.alert, summary.get("warnings", ()))]
        found = [
            findings_page.coefficients(summary, album),
            findings_page.validation(record, album),
        ]
        totals = [_headline(summary), *map(page.note, caveats.of_run(summary))]
        opening += [*found, page.section("Training", *totals)] if any(found) else totals
        closing = [_recipe(summary), _participants(summary.get("participants") or [])]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged(folder / SUMMARY, error) from None

    layers = bars.draw(drawn, f"Bytes in the whole run{traffic.whose(all_clients)}")
    return page.write(
        folder,
        title,
        subtitle,
        *opening,
        page.section("Convergence", page.gallery(_convergence(record, costs, album))),
        page.section(
            "Where the bytes went",
            album.add("bytes", layers, "Bytes by layer"),
            traffic.table(flows),
            page.note(traffic.EXPLANATION, _asides(summary)),
        ),
        *closing,
    )


def _titles(summary: Mapping[str, Any]) -> tuple[str, str]:
    options = summary["options"]
    invocation, method = summary.get("invocation") or {}, options["method"]
    data = Path(invocation.get("data") or "").name
    if files := invocation.get("files"):
        data = f"{len(files):,} files"
    title = f"{method} on {data}" if data else f"A run of {method}"
    parts = [f"{options['loss']} loss", f"{units.count(options['clients'])} clients"]
    if summary.get("compressor"):
        parts.append(f"compressor {summary['compressor']}")
    if options.get("model"):
        parts.insert(0, f"the network {options['model']}")
    if options.get("downlink"):
        parts.append(f"downlink {options['downlink']}")
    if summary.get("modelled_class"):
        parts.append(f"models the probability of {summary['modelled_class']}")
    return title, " · ".join(parts)


def _ending(summary: Mapping[str, Any]) -> page.Html:
    parts = [summary[key] for key in ("reason", "advice") if summary.get(key)]
    said = " ".join(part.removesuffix(".") + "." for part in parts)
    status, converged = summary["status"], summary.get("converged")  # canita 0.1 has no verdict.
    if status == "finished" and converged is not None:
        status = "converged" if converged else "not converged"
    text = (page.tag("strong", f"{status.capitalize()}: "), said)
    calm = status == "finished" or (status == "converged" and not summary.get("advice"))
    return page.tag("p", *text) if calm else page.alert(*text)


def _headline(summary: Mapping[str, Any]) -> page.Html:
    counts = summary.get("per_client") or summary
    whose = "Message bytes {}" if counts is summary else "Bytes {} per client"
    return page.cards(
        {
            "Final loss": units.number(summary.get("loss")),
            "Rounds": units.count(summary.get("rounds")),
            whose.format("up"): units.size(counts.get("message_bytes_up")),
            whose.format("down"): units.size(counts.get("message_bytes_down")),
            "Training time": units.duration(summary.get("training_seconds")),
        }
    )


def _asides(summary: Mapping[str, Any]) -> str:
    costs = [
        f"{units.size(up)} up and {units.size(summary.get(f'{name}_bytes_down'))} down {use}"
        for name, use in traffic.ASIDES.items()
        if (up := summary.get(f"{name}_bytes_up"))
    ]
    return f" This table leaves out {'; '.join(costs)}." if costs else ""


def _convergence(record: RunRecord, costs: Sequence[style.Axis], album: Album) -> list[page.Html]:
    method, loss = str(record.summary["options"]["method"]), record.metrics["loss"]
    finite = loss[np.isfinite(loss)]
    wide = len(finite) > 0 and finite.min() > 0 and finite.max() / 30 > finite.min()
    # On a linear axis, the descent of a long run is a vertical line.
    log_x = album.options.log_x(len(loss) > _SHORT_RUN)
    title = ", ".join(filter(None, (method, record.summary.get("compressor"))))

    def draw(x_axis: style.Axis, y_axis: style.Axis, x: Floats, y: Floats, log: bool) -> page.Html:
        if log_x:
            x, y = x[1:][x[1:] > 0], y[1:][x[1:] > 0]
        panels = [[figures.Panel(title, [curves.single(method, x, y, log_x)])]]
        drawn = figures.plot(panels, x_axis, y_axis, log_x=log_x, log_y=log, legend=False)
        description = f"{y_axis.label} against {x_axis.label.lower()}"
        return album.add(f"{y_axis.name}-{x_axis.name}", drawn, description)

    exact, log_y = bool(record.exact.all()), album.options.log_y(wide)
    y_axis = style.LOSS if exact else replace(style.LOSS, label=f"{style.LOSS.label}, estimated")
    pictures = [draw(axis, y_axis, record.metrics[axis.column], loss, log_y) for axis in costs]

    # Where the optimum is far from zero, the loss itself looks flat long before progress ends.
    above = loss > finite.min(initial=np.inf)
    if exact and not wide and above.sum() > 2:
        spent, excess = record.metrics[costs[0].column][above], loss[above] - finite.min()
        pictures += [
            draw(costs[0], _EXCESS, spent, excess, album.options.log_y(True)),
            page.note(
                "The last figure measures from the run's own lowest loss, so it plunges there "
                "whether or not the run has converged. canita compare measures from the optimum."
            ),
        ]
    return pictures


def _recipe(summary: Mapping[str, Any]) -> page.Html:
    invocation = dict(summary.get("invocation") or {})
    command = invocation.pop("command", "run")
    options = dict(summary["options"])
    if "files" in invocation:
        invocation = {"data": invocation.pop("files"), **invocation}
    if command == "fit" or (command == "run" and "data" not in invocation):
        recipe = page.python_call("fit", options)
    else:
        recipe = page.command_line(command, invocation | options)
    return page.section(
        "Run it again",
        recipe,
        page.facts(
            {
                "Dimension d": units.count(summary.get("dimension")),
                "Compressor": summary.get("compressor") or units.MISSING,
                "Variance bound ω": units.number(summary.get("omega")),
                "Smoothness L": units.number(summary.get("smoothness")),
                "Connections": units.count(summary.get("connections")),
            }
        ),
    )


def _participants(participants: Sequence[Mapping[str, Any]]) -> page.Html:
    if not participants:
        return page.Html()
    rows = [participant["rows"] for participant in participants]
    shown = participants[:_PARTICIPANTS_SHOWN]
    listing = page.table(
        ["Rank", "Name", "Rows"],
        [[str(p["rank"]), str(p["name"]), units.count(p["rows"])] for p in shown],
        text_columns=2,
    )
    label = "Every client" if len(shown) == len(rows) else f"The first {len(shown)}; see {SUMMARY}"
    return page.section(
        "Clients",
        page.facts(
            {
                "Clients": units.count(len(rows)),
                "Rows in all": units.count(sum(rows)),
                "Fewest rows": units.count(min(rows)),
                "Most rows": units.count(max(rows)),
            }
        ),
        page.tag("details", page.tag("summary", label), listing),
    )
