"""From the pooled sums to the coefficient table. A number that would not be valid is left out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from canita_common import coefficients, limits
from canita_common.arrays import Floats
from canita_common.coefficients import Table, Term
from canita_common.shape import Shape
from canita_common.wire import printable
from canita_server.convergence.advice import how_to_get_closer
from canita_server.inference.estimability import Analysis, analyse
from canita_server.inference.information import Information, largest_payload
from canita_server.options import Options

_NEAR = 1e-4
"""In standard errors. A model that is further from the optimum has none printed."""
_LOSS_RESOLUTION = 1e-13
"""No method can see a smaller gap in the mean loss, though with very many rows it is not near."""
_EXACT = 1e-11
"""Residuals so small beside the terms of the prediction are mostly its rounding."""
_MOST_BYTES = 2**28
"""Of all clients' curvature, which the server holds at once."""
_MOST_NAMED = 6


def obstacle(options: Options, dimension: int) -> str | None:
    """Why a run can have no table, if that is clear before it starts."""
    if options.model:
        return "a network has no coefficients"
    if options.loss not in coefficients.LOSSES:
        return f"only the logistic, squared and Poisson losses have one, not {options.loss}"
    if dimension > limits.MAX_TABLE_TERMS:
        return f"the model has {dimension:,} terms, over the limit of {limits.MAX_TABLE_TERMS:,}"
    if not options.l2 and options.clients * largest_payload(dimension) > _MOST_BYTES:
        return (
            f"the curvature of {options.clients:,} clients in {dimension:,} terms would take over "
            f"{_MOST_BYTES >> 20} MiB. Use fewer clients"
        )
    return None


def tabulate(total: Information, x: Floats, rows: int, shape: Shape, options: Options) -> Table:
    names, references = _names(shape, options.intercept), _references(shape)
    order = [*range(shape.features, len(x)), *range(shape.features)]  # The intercept first.
    table = Table(rows=rows, dropped=total.dropped, deviance=total.deviance)
    notes: Sequence[str] = [""] * len(x)
    remarks: Sequence[str] = ()

    def without_errors(note: str, why: str) -> Table:
        said = ["; ".join(filter(None, [note, own])) for own in notes]
        return replace(
            table,
            terms=tuple(Term(names[j], float(x[j]), note=said[j]) for j in order),
            remarks=(f"No standard errors or p-values: {why}.", *remarks, *references),
        )

    if options.l2:
        return without_errors("penalised", "--l2 shrinks the estimates. Fit without it to get them")
    found = analyse(total, order)
    rank, gaussian = len(x) - len(found.aliases), options.loss == "squared"
    freedom = total.weight - rank
    if gaussian and freedom <= 0:
        why = f"{rank:,} terms leave no degrees of freedom in {total.weight:,.6g} rows"
        return without_errors("too few rows", why)
    if gaussian and math.sqrt(total.deviance) <= _EXACT * np.linalg.norm(total.design * x):
        why = "the model fits every row exactly. Check that no column repeats the label"
        return without_errors("exact fit", why)
    dispersion = total.deviance / freedom if gaussian else 1.0
    distance = math.sqrt(found.squared_distance / dispersion)
    # Weights that are shares must not make the test easier than it is for the same rows.
    limit = max(_NEAR**2 * min(1, total.weight / rows), _LOSS_RESOLUTION * total.weight)
    notes, remarks = _flaws(found, names)
    if not distance**2 <= limit:
        return without_errors("not converged", _too_far(distance, options))
    estimates = _estimates(x + found.step if distance > _NEAR / 2 else x, found)
    errors, degrees = np.sqrt(dispersion * found.variances), freedom if gaussian else None
    return replace(
        table,
        terms=tuple(_term(names[j], estimates[j], errors[j], degrees, notes[j]) for j in order),
        remarks=(*remarks, *_assumptions(total, rows, shape), *references),
        aic=_misfit(total, gaussian) + 2 * rank,
        degrees_of_freedom=degrees,
    )


def _names(shape: Shape, intercept: bool) -> Sequence[str]:
    """In the order of the model's vector, where the intercept is last."""
    if not intercept:
        return shape.terms
    return [*(f"{t} (column)" if t == "intercept" else t for t in shape.terms), "intercept"]


def _references(shape: Shape) -> list[str]:
    """A remark that names the first level of each category, which has no line of its own."""
    columns = zip(shape.titles, shape.encoding, strict=False)
    firsts = [printable(f"{title}[{c.levels[0]}]", 100) for title, c in columns if c.levels[1:]]
    return [f"Reference levels: {', '.join(firsts)}."] if firsts else []


def _assumptions(total: Information, rows: int, shape: Shape) -> Iterator[str]:
    """What the errors take for granted, and a reader could not tell from the table."""
    if not math.isclose(total.weight, rows):
        yield (
            f"The weights count as frequencies, so the errors are those of {total.weight:,.7g} "
            "rows. They do not hold for sampling weights."
        )
    if shape.fills_gaps:
        yield (
            "The errors treat any cells that --missing mean filled in as measured, so they may be "
            "too small."
        )


def _too_far(distance: float, options: Options) -> str:
    return (
        f"the fit is about {distance:.2g} standard errors from the optimum, and must be within "
        f"{_NEAR:g}, which is stricter than the run's own test of convergence. "
        f"{how_to_get_closer(options)}"
    )


def _flaws(found: Analysis, names: Sequence[str]) -> tuple[list[str], tuple[str, ...]]:
    """A note for each term, which is empty if it has a valid estimate, and remarks on them all."""

    def listed(columns: Iterable[int]) -> str:
        shown = [printable(names[j], 100) for j in columns]
        more = len(shown) - _MOST_NAMED
        return ", ".join(shown[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)

    notes, remarks = [""] * len(names), []
    for alias in found.aliases:
        cause = f"aliased with {listed(alias.others)}" if alias.others else "aliased: always 0"
        notes[alias.column] = cause
    for column in {other for alias in found.aliases for other in alias.others}:
        repeats = listed(alias.column for alias in found.aliases if column in alias.others)
        notes[column] = f"aliased with {repeats}"
    if found.aliases:
        remarks.append(
            f"Aliased: the data do not determine {listed(j for j, n in enumerate(notes) if n)}. "
            f"Leave out {listed(alias.column for alias in found.aliases)} to get the errors of the "
            "rest: --ignore takes a whole column, and a level can be merged with another. At "
            "convergence, the estimates shown are already those of that smaller model."
        )
    if unbounded := np.flatnonzero(found.unbounded).tolist():
        for column in unbounded:
            notes[column] = "no finite estimate (separation)"
        remarks.append(
            f"No finite estimate exists for {listed(unbounded)}: some rows are predicted "
            "perfectly, so the fit improves without end (separation). Merge rare levels or leave "
            "the column out. Other terms are not affected."
        )
    return notes, tuple(remarks)


def _estimates(x: Floats, found: Analysis) -> Floats:
    """Of the model without its repeated columns, so that they do not depend on the seed."""
    estimates = x.copy()
    for alias in found.aliases:
        estimates[alias.others] += alias.multiples * x[alias.column]
        estimates[alias.column] = np.nan
    estimates[found.unbounded] = np.nan
    return estimates


def _term(name: str, estimate: float, error: float, freedom: float | None, note: str) -> Term:
    from scipy import special

    if note or not 0 < error < math.inf:
        known = float(estimate) if math.isfinite(estimate) else None
        return Term(name, known, note=note or "its scale is too extreme; rescale the column")
    statistic = estimate / error
    if freedom is None:
        tail, reach = special.ndtr(-abs(statistic)), special.ndtri(0.975)
    else:
        tail, reach = special.stdtr(freedom, -abs(statistic)), special.stdtrit(freedom, 0.975)
    low, high = estimate - reach * error, estimate + reach * error
    return Term(name, *np.array([estimate, error, statistic, 2 * tail, low, high]).tolist())


def _misfit(total: Information, gaussian: bool) -> float:
    """−2 times the log-likelihood."""
    if gaussian:
        return total.weight * (math.log(2 * math.pi * total.deviance / total.weight) + 1)
    return total.deviance - 2 * total.saturated
