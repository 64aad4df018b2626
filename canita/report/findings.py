"""A summary's coefficient table and test metrics, as cells for the terminal and for reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from canita.report import units
from canita_common.wire import printable

Cells = list[list[str]]
"""A header, and then rows."""

RATIOS = {"logistic": "odds ratio", "poisson": "rate ratio"}
"""What the exponential of a coefficient is."""

_METRICS = {"rows": "rows", "loss": "loss", "accuracy": "accuracy", "auc": "AUC", "rmse": "RMSE"}
_SITES_IN_TERMINAL = 20


def coefficient_cells(table: Mapping[str, Any], ratio: str | None = None) -> Cells:
    """With `ratio`, the interval is that of the ratio. The last column holds the notes."""
    statistic = "z" if table["degrees_of_freedom"] is None else "t"
    interval = [ratio, "its 95% interval"] if ratio else ["95% interval"]
    cells = [["term", "estimate", "std error", statistic, "p", *interval, "note"]]
    for term in table["terms"]:
        row = [printable(term["term"], 200), _figure(term["estimate"])]
        if term["std_error"] is None:
            row += [""] * (3 + len(interval))
        else:
            span = [term[key] for key in ("estimate", "ci_low", "ci_high")]
            middle, low, high = map(_figure, map(exponential, span) if ratio else span)
            p_value = "<0.0001" if term["p_value"] < 1e-4 else f"{term['p_value']:.4f}"
            row += [_figure(term["std_error"]), f"{term['statistic']:.2f}", p_value]
            row += [*[middle] * bool(ratio), f"{low} to {high}"]
        cells.append([*row, term["note"]])
    return _without_empty_columns(cells)


def fit_facts(table: Mapping[str, Any]) -> dict[str, str]:
    facts = {"rows used": units.count(table["rows"]), "rows dropped": units.count(table["dropped"])}
    names = {"deviance": "deviance", "aic": "AIC", "degrees_of_freedom": "degrees of freedom"}
    known = (key for key in names if table[key] is not None)
    return facts | {names[key]: f"{table[key]:,.7g}" for key in known}


def metric_cells(summary: Mapping[str, Any], most_sites: int) -> Cells:
    sites = summary.get("test_sites", [])
    pooled = {"name": summary.get("site", "all sites"), **summary["test"]}
    keys = [key for key in _METRICS if key in pooled]
    cells = [["tested at", *(_METRICS[key] for key in keys)]]
    for site in [pooled, *sites] if 1 < len(sites) <= most_sites else [pooled]:
        figures = (
            units.MISSING if site.get(key) is None else _figure(site[key]) for key in keys[1:]
        )
        cells.append([printable(site["name"], 200), units.count(site["rows"]), *figures])
    return cells


def metric_notes(summary: Mapping[str, Any], most_sites: int) -> list[str]:
    sites, notes = summary.get("test_sites", []), []
    if (bound := summary.get("test_auc_bound") or 0) > 1e-9:
        unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
        notes.append(
            "The AUC of all sites comes from groups of scores, and is within "
            f"{math.ceil(bound / unit) * unit:.2g} of the exact one."
        )
    shown = [summary["test"], *(sites if len(sites) <= most_sites else ())]
    if any(site.get("auc", 0) is None for site in shown):
        notes.append("Test rows of a single class have no AUC.")
    if len(sites) > most_sites:
        notes.append(f"summary.json has the metrics of each of the {len(sites):,} clients.")
    return notes


def as_text(summary: Mapping[str, Any]) -> list[str]:
    """Lines for a terminal. There are none if the run has neither a table nor test rows."""
    lines = []
    if table := summary.get("table"):
        if table["terms"]:
            facts = ", ".join(f"{name} {value}" for name, value in fit_facts(table).items())
            lines += ["", *_aligned(coefficient_cells(table)), f"  {facts}"]
        lines += table["remarks"]
    if summary.get("test"):
        lines += ["", *_aligned(metric_cells(summary, _SITES_IN_TERMINAL))]
        lines += metric_notes(summary, _SITES_IN_TERMINAL)
    return lines + [""] * bool(lines)


def exponential(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf


def _figure(value: float | None) -> str:
    """Four digits, with their trailing zeros."""
    return "" if value is None else f"{value:#.4g}".removesuffix(".")


def _without_empty_columns(cells: Cells) -> Cells:
    filled = [j for j in range(len(cells[0])) if any(row[j] for row in cells[1:])]
    return [[row[j] for j in filled] for row in cells]


def _aligned(cells: Cells) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [j == 0 or name == "note" for j, name in enumerate(cells[0])]

    def line(row: Sequence[str]) -> str:
        each = zip(row, widths, is_text, strict=True)
        return "  ".join(["", *(c.ljust(w) if text else c.rjust(w) for c, w, text in each)])

    return [line(row).rstrip() for row in cells]
