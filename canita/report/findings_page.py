"""The sections that a statistician reads first: the coefficients, and the sites' test metrics."""

from collections.abc import Mapping
from typing import Any

from canita.report import curves, figures, findings, forest, page, style
from canita.report.album import Album
from canita.report.record import RunRecord

_SITES_SHOWN = 200


def coefficients(summary: Mapping[str, Any], album: Album) -> page.Html:
    if not (table := summary.get("table")):
        return page.Html()
    remarks = [*map(page.alert, table["remarks"])]
    if not table["terms"]:
        return page.section("Coefficients", *remarks)
    ratio = findings.RATIOS.get(summary["options"]["loss"])
    facts = {_titled(name): value for name, value in findings.fit_facts(table).items()}
    body = [_table(findings.coefficient_cells(table, ratio)), page.facts(facts)]
    terms = table["terms"][bool(summary["options"]["intercept"]) :]
    if valid := [term for term in terms if term["std_error"] is not None]:
        left_out = f" It has the first {forest.MOST_TERMS} terms." * (
            len(valid) > forest.MOST_TERMS
        )
        body += [
            album.add("forest", forest.draw(valid, ratio), "Each term's estimate and 95% interval"),
            page.note(
                "A number's effect is per unit of its column, and a level's is against the first "
                "level. The intervals are Wald's. The plot leaves out the intercept, and an arrow "
                f"marks what lies beyond its edge.{left_out} coefficients.csv has all digits."
            ),
        ]
    return page.section("Coefficients", *remarks, *body)


def validation(record: RunRecord, album: Album) -> page.Html:
    summary, body = record.summary, []
    if summary.get("test"):
        body.append(_table(findings.metric_cells(summary, _SITES_SHOWN)))
        body += map(page.note, findings.metric_notes(summary, _SITES_SHOWN))
    pictures = []
    for column in ("test_loss", "test_accuracy"):
        rounds, values = record.measured(column)
        if len(rounds) > 1:
            axis = style.Axis(column, column.replace("_", "-"), _titled(column.replace("_", " ")))
            log_x, log_y = album.options.log_x(False), album.options.log_y(False)
            curve = curves.single(str(summary["options"]["method"]), rounds, values, log_x)
            panels = [[figures.Panel("All sites", [curve])]]
            drawn = figures.plot(panels, style.ROUNDS, axis, log_x=log_x, log_y=log_y, legend=False)
            pictures.append(album.add(axis.name, drawn, f"{axis.label} against rounds"))
    body += [page.gallery(pictures)] if pictures else []
    return page.section("On rows that were not trained on", *body) if body else page.Html()


def _table(cells: findings.Cells) -> page.Html:
    header, *rows = cells
    return page.table([*map(_titled, header)], rows, last_is_text=header[-1] == "note")


def _titled(name: str) -> str:
    return name if len(name) == 1 else name[0].upper() + name[1:]
