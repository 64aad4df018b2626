"""The report that sets the paper's figures and claims against a run of its experiments."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from canita.report import claims, comparison_page, figures, page, style
from canita.report.comparison import Comparison, read_comparison
from canita.report.files import damaged, read_versioned
from canita.report.options import FigureOptions
from canita_common.errors import InputError

MANIFEST = "reproduction.json"
VERSION = 1

_AXES = (
    (
        style.PAPER_BITS,
        "Against the paper's bits",
        "32k, 9d or 2.8d + 32 bits for each message up. CANITA sends two a round, and both count.",
    ),
    (
        style.TOTAL,
        "Against measured bytes in both directions",
        "Serialised messages on one connection per client, without gRPC's framing.",
    ),
)


def read(folder: Path) -> tuple[dict[str, Any], dict[str, Comparison]]:
    """The command's flags, and the comparison on each data set."""
    manifest = read_versioned(folder / MANIFEST, VERSION)
    try:
        flags = dict(manifest["flags"])
        places = {name: folder / name for name in manifest["datasets"]}
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / MANIFEST, error) from None
    problems = {name: read_comparison(place) for name, place in places.items() if place.is_dir()}
    for name in places:
        if name not in problems or any(series.trouble for series in problems[name].series):
            raise InputError(
                f"The runs on {name} in {folder} have not all finished. Start canita reproduce "
                "again with the same options to finish them."
            )
    return flags, problems


def write(folder: Path, options: FigureOptions | Sequence[str]) -> Path:
    formats = options.formats if isinstance(options, FigureOptions) else options
    flags, problems = read(folder)
    try:
        findings = claims.findings(problems)
    except KeyError as error:
        raise damaged(folder, error) from None

    drawings = [
        page.section(
            title,
            page.note(explanation),
            _panels(problems, axis, folder, formats, gap=True),
            page.tag(
                "details",
                page.tag("summary", "The training loss itself, as in the paper"),
                _panels(problems, axis, folder, formats, gap=False),
            ),
        )
        for axis, title, explanation in _AXES
    ]
    evidence = (
        page.tag(
            "div",
            page.tag("h3", finding.claim),
            page.tag("p", finding.verdict),
            page.table(finding.header, finding.rows, finding.text_columns),
        )
        for finding in findings
    )
    return page.write(
        folder,
        "The CANITA paper's Figures 1 to 3",
        "logistic loss · 20 clients · theoretical steps, nothing tuned",
        *drawings,
        page.section("The paper's claims", *evidence),
        page.section(
            "Run it again",
            page.command_line("reproduce", flags),
            page.note("Each data set's folder is a comparison, with its own tables as CSV."),
        ),
    )


def _panels(
    problems: Mapping[str, Comparison],
    axis: style.Axis,
    folder: Path,
    formats: Sequence[str],
    gap: bool,
) -> page.Html:
    def panel(name: str, comparison: Comparison, compressor: str) -> figures.Panel:
        contenders = [claims.pick(comparison, method, compressor) for method in claims.METHODS]
        optimum = comparison.optimum if gap else None
        lines = [comparison_page.curve(series, axis, optimum) for series in contenders]
        return figures.Panel(f"{name}, {contenders[0].compressor}", lines)

    rows = [
        [panel(name, comparison, compressor) for compressor in claims.COMPRESSORS]
        for name, comparison in problems.items()
    ]
    label = style.GAP_LABEL if gap else style.LOSS_LABEL
    figure = figures.plot(rows, axis, label, log_x=True, log_y=gap)
    svg = figures.save(figure, folder, f"{'gap' if gap else 'loss'}-{axis.name}", formats)
    return page.picture(svg, f"{label} against {axis.label.lower()}, a row per data set")
