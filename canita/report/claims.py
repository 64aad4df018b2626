"""The claims of the paper's experiments section, set against what was measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from canita.report import style, units
from canita.report.choices import choices, scale_text
from canita.report.comparison import Comparison, Series
from canita_common.arrays import Floats

METHODS = ("canita", "diana", "qsgd")
COMPRESSORS = ("randk", "natural", "quant")

_PRINTED_BITS = {"randk": 1.5e6, "natural": 1.0e6, "quant": 0.4e6}
"""What the paper says that DIANA needs on a9a to reach `_PRINTED_LOSS`."""
_PRINTED_LOSS = 0.4


@dataclass(frozen=True)
class Finding:
    claim: str
    verdict: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 2


def findings(problems: Mapping[str, Comparison]) -> list[Finding]:
    found = [
        _fastest(problems, style.cost("paper-bits", all_clients=True), "by the paper's bits"),
        _fastest(
            problems,
            style.cost("total-bytes", all_clients=True),
            "by bytes measured both ways (not in the paper)",
        ),
        _compressors(problems),
    ]
    return [*found, _printed(problems["a9a"])] if "a9a" in problems else found


def lead(problems: Mapping[str, Comparison]) -> Finding:
    """The cost of the target, which is what tuning lowers."""
    rows, ratios, wins, decided = [], [], 0, 0
    column, gap = style.cost("uplink-bytes").column, next(iter(problems.values())).target.value
    for name, comparison in problems.items():
        for compressor in COMPRESSORS:
            contenders = [pick(comparison, method, compressor) for method in METHODS]
            costs = [series.cost(column, comparison.target) for series in contenders]
            canita, diana, qsgd = (math.inf if cost is None else cost for cost in costs)
            wins += canita < min(diana, qsgd)
            decided += min(canita, diana, qsgd) < math.inf
            ratio = diana / canita if max(canita, diana) < math.inf else None
            ratios += [ratio] if ratio else []
            scales = ", ".join(scale_text(series.step_scale) for series in contenders)
            shown = units.MISSING if ratio is None else f"{ratio:.2f}"
            rows.append([name, compressor, scales, *map(units.size, costs), shown])
    against = "In no panel do both it and DIANA get there."
    if ratios:
        span = " to ".join(dict.fromkeys(f"{end(ratios):.2f}" for end in (min, max)))
        against = f"DIANA needs {span} times its bytes in the {len(ratios)} where both get there."
    return Finding(
        f"CANITA needs the fewest bytes up to reach f* + {gap:g} (not in the paper)",
        f"Some method gets there in {decided} of {len(rows)} panels, and CANITA with the fewest "
        f"in {wins}. {against}",
        [
            "Data",
            "Compressor",
            "Step scales",
            *(f"{m}, per client" for m in METHODS),
            "diana ÷ canita",
        ],
        rows,
        text_columns=3,
    )


def pick(comparison: Comparison, method: str, compressor: str) -> Series:
    """At its best step, if the comparison was tuned."""
    for series in (choice.best for choice in choices(comparison)):
        if (series.method, series.compressor.partition(":")[0]) == (method, compressor):
            return series
    raise KeyError(f"{method} with {compressor}")


def _losses(contenders: Sequence[Series], column: str) -> tuple[Floats, Floats]:
    """The totals of `column` that all runs reach, and each series' median loss at those totals."""
    totals = [record.metrics[column] for series in contenders for record in series.finished]
    budgets = np.unique(
        np.concatenate([series.finished[0].metrics[column] for series in contenders])
    )
    budgets = budgets[
        (budgets >= max(total[min(1, len(total) - 1)] for total in totals))
        & (budgets <= min(total[-1] for total in totals))
    ]
    if not len(budgets):
        budgets = np.array([min(total[-1] for total in totals)])

    def median(series: Series) -> Floats:
        runs = [np.interp(budgets, r.metrics[column], r.metrics["loss"]) for r in series.finished]
        return np.asarray(np.median(runs, axis=0))

    return budgets, np.array([median(series) for series in contenders])


def _fastest(problems: Mapping[str, Comparison], axis: style.Axis, how: str) -> Finding:
    rows, at_end, always = [], 0, 0
    for name, comparison in problems.items():
        for compressor in COMPRESSORS:
            contenders = [pick(comparison, method, compressor) for method in METHODS]
            budgets, losses = _losses(contenders, axis.column)
            behind = np.flatnonzero(losses[0] >= losses[1:].min(axis=0))
            if not len(behind):
                since = "the start"
            elif behind[-1] == len(budgets) - 1:
                since = "behind at the end"
            else:
                since = units.prefixed(budgets[behind[-1] + 1], axis.unit)
            always += not len(behind)
            at_end += bool(losses[0, -1] < losses[1:, -1].min())
            gaps = [f"{gap:.1e}" for gap in losses[:, -1] - comparison.optimum]
            rows.append([name, compressor, units.prefixed(budgets[-1], axis.unit), *gaps, since])
    return Finding(
        f"CANITA converges fastest in every panel, {how}",
        f"At the largest common budget it has the lowest loss in {at_end} of {len(rows)} panels. "
        f"It leads from the start in {always}.",
        [
            "Data",
            "Compressor",
            "Budget, all clients",
            *(f"{m} gap" for m in METHODS),
            "CANITA leads from",
        ],
        rows,
    )


def _compressors(problems: Mapping[str, Comparison]) -> Finding:
    rows, held = [], {"natural": 0, "quant": 0}
    for name, comparison in problems.items():
        for method in METHODS:
            contenders = [pick(comparison, method, compressor) for compressor in COMPRESSORS]
            budgets, losses = _losses(contenders, "paper_bits_up")
            gaps = dict(zip(COMPRESSORS, losses[:, -1] - comparison.optimum, strict=True))
            for compressor in held:
                held[compressor] += bool(gaps[compressor] < gaps["randk"])
            shown = [f"{gap:.1e}" for gap in gaps.values()]
            rows.append([name, method, units.prefixed(budgets[-1], "bit"), *shown])
    return Finding(
        "Natural compression and quantisation beat random sparsification, for every method",
        f"At equal paper bits, natural beats randk in {held['natural']} of {len(rows)} cases, "
        f"and quant does in {held['quant']}.",
        [
            "Data",
            "Method",
            "Budget, all clients",
            *(f"{compressor} gap" for compressor in COMPRESSORS),
        ],
        rows,
    )


def _printed(a9a: Comparison) -> Finding:
    rows, ratios = [], []
    for compressor, printed in _PRINTED_BITS.items():
        bits = [pick(a9a, m, compressor).cost("paper_bits_up", _PRINTED_LOSS) for m in METHODS]
        shown = [units.prefixed(value, "bit") for value in bits]
        diana = bits[METHODS.index("diana")]
        ratios.append(f"{diana / printed:.2f}" if diana else "not reached")
        rows.append([compressor, units.prefixed(printed, "bit"), ratios[-1], *shown])
    return Finding(
        f"DIANA needs 1.5, 1.0 and 0.4 million bits to reach the loss {_PRINTED_LOSS} on a9a",
        f"Measured over printed, with the bits of all clients summed: {', '.join(ratios)}.",
        ["Compressor", "Printed", "Measured ÷ printed", *METHODS],
        rows,
        text_columns=1,
    )
