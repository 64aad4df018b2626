"""The report that sets the paper's figures and claims against a run of its experiments."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from canita.report import claims, convergence, figures, page, style
from canita.report.album import Album, open_album
from canita.report.choices import choices
from canita.report.comparison import Comparison, read_comparison
from canita.report.files import damaged, read_versioned
from canita.report.options import FigureOptions
from canita_common.errors import InputError

MANIFEST = "reproduction.json"
VERSION = 1

_EXPLANATIONS = {
    "paper-bits": "The paper's formula: 32k, 9d or 2.8d + 32 bits for each message up. CANITA "
    "sends two a round, and both count.",
    "total-bytes": "Serialised messages on one connection per client, without gRPC's framing.",
}
"""For the costs that go across by default."""

_THEORY, _TUNED = "With theory's steps", "With tuned steps"


class Reproduction(NamedTuple):
    flags: dict[str, Any]
    theory: dict[str, Comparison]
    """By data set."""
    tuned: dict[str, Comparison]
    """Likewise, or empty without --tune."""

    @property
    def stages(self) -> dict[str, dict[str, Comparison]]:
        return {_THEORY: self.theory} | ({_TUNED: self.tuned} if self.tuned else {})


def read(folder: Path) -> Reproduction:
    manifest = read_versioned(folder / MANIFEST, VERSION)
    try:
        flags, names = dict(manifest["flags"]), list(map(str, manifest["datasets"]))
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / MANIFEST, error) from None

    def whole(name: str, place: Path) -> Comparison:
        found = read_comparison(place) if place.is_dir() else None
        if not found or found.unfinished or any(each.best.trouble for each in choices(found)):
            raise InputError(
                f"The runs on {name} in {folder} have not all finished. Start canita reproduce "
                "again with the same options to finish them."
            )
        return found

    theory = {name: whole(name, folder / name) for name in names}
    tuned = {name: whole(name, folder / f"{name}-tuned") for name in names if flags.get("tune")}
    return Reproduction(flags, theory, tuned)


def text(folder: Path) -> str:
    """The claims and their verdicts, for a terminal."""
    lines = []
    for claim, by_stage in _judged(folder, read(folder)).items():
        lines.append(f"Claim: {claim}.")
        for stage, finding in by_stage.items():
            lines.append(f"  {f'{stage}: ' * (len(by_stage) > 1)}{finding.verdict}")
    return "\n".join(lines)


def write(folder: Path, options: FigureOptions) -> Path:
    reproduction = read(folder)
    judged, steps = _judged(folder, reproduction), "theoretical steps, nothing tuned"
    with open_album(folder, options) as album:
        return page.write(
            folder,
            "The CANITA paper's Figures 1 to 3",
            "logistic loss · 20 clients · "
            + ("theory's steps and tuned ones" if reproduction.tuned else steps),
            *_convergence(reproduction, album),
            _steps(reproduction.tuned),
            page.section("The paper's claims", *(_evidence(*each) for each in judged.items())),
            page.section(
                "Run it again",
                page.command_line("reproduce", reproduction.flags),
                page.note("Each data set's folder is a comparison, with its own tables."),
            ),
        )


def _judged(folder: Path, reproduction: Reproduction) -> dict[str, dict[str, claims.Finding]]:
    """By claim, and then by the kind of step."""
    judged: dict[str, dict[str, claims.Finding]] = {}
    try:
        for stage, problems in reproduction.stages.items():
            for finding in (*claims.findings(problems), claims.lead(problems)):
                judged.setdefault(finding.claim, {})[stage] = finding
    except KeyError as error:
        raise damaged(folder, error) from None
    return judged


def _evidence(claim: str, by_stage: Mapping[str, claims.Finding]) -> page.Html:
    parts = [page.tag("h3", claim)]
    for stage, finding in by_stage.items():
        parts.append(page.tag("p", page.tag("strong", f"{stage}. "), finding.verdict))
        parts.append(page.table(finding.header, finding.rows, finding.text_columns))
    return page.tag("div", *parts)


def _convergence(reproduction: Reproduction, album: Album) -> Iterator[page.Html]:
    comparisons = (*reproduction.theory.values(), *reproduction.tuned.values())
    records = (cell.record for each in comparisons for cell in each.cells if cell.record)
    for axis in album.costs(records, usual=list(_EXPLANATIONS)):
        parts = [page.note(_EXPLANATIONS[axis.name])] if axis.name in _EXPLANATIONS else []
        for stage, problems in reproduction.stages.items():
            prefix = "tuned-" * (stage == _TUNED)
            gap, loss = (_panels(problems, axis, y, prefix, album) for y in (style.GAP, style.LOSS))
            summary = page.tag("summary", "The training loss itself, as in the paper")
            parts += [page.tag("h3", stage), gap, page.tag("details", summary, loss)]
        yield page.section(f"Against {axis.label.lower()}", *parts)


def _panels(
    problems: Mapping[str, Comparison],
    x_axis: style.Axis,
    y_axis: style.Axis,
    prefix: str,
    album: Album,
) -> page.Html:
    log_x, log_y = album.options.log_x(True), album.options.log_y(y_axis == style.GAP)

    def panel(name: str, comparison: Comparison, compressor: str) -> figures.Panel:
        contenders = [claims.pick(comparison, method, compressor) for method in claims.METHODS]
        optimum = comparison.optimum
        lines = [convergence.curve(each, x_axis, y_axis, optimum, log_x) for each in contenders]
        # A tuned step may overshoot so far at first that a linear axis would show nothing else.
        start = contenders[0].finished[0].metrics["loss"][0]
        limits = None if log_y else (-0.04 * start, 1.1 * start)
        return figures.Panel(f"{name}, {contenders[0].compressor}", lines, limits=limits)

    rows = [
        [panel(name, comparison, compressor) for compressor in claims.COMPRESSORS]
        for name, comparison in problems.items()
    ]
    return album.add(
        f"{prefix}{y_axis.name}-{x_axis.name}",
        figures.plot(rows, x_axis, y_axis, log_x=log_x, log_y=log_y, share_rows=False),
        f"{y_axis.label} against {x_axis.label.lower()}, a row per data set",
    )


def _steps(tuned: Mapping[str, Comparison]) -> page.Html:
    if not tuned:
        return page.Html()
    tuning = next(iter(tuned.values())).tuning
    notes = (f"{name}: {note}" for name, each in tuned.items() for note in each.notes)
    return page.section(
        "How the steps were tuned",
        *map(page.note, (tuning, *notes)),
        page.note(
            "The table of the last claim has each best scale. For cost against scale, run canita "
            "report on a data set's folder that ends in -tuned."
        ),
    )
