"""Why a run is not at the optimum, and what to try. Scales are given as powers of ten only."""

import math

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods import SCALE_FREE
from canita_common.shape import Shape
from canita_common.wire import printable
from canita_server.convergence.pool import Pool
from canita_server.options import Options

_UNEVEN = 10
"""The ratio of two scales from which a method with a fixed step is noticeably slowed."""

SEPARATED = (
    "The model separates the classes perfectly, so no finite optimum exists. Add a penalty such as "
    "--l2 1e-3."
)
WITHHELD = (
    "Clients with one or two rows withhold part of the evidence. Use fewer clients, or add a "
    "penalty such as --l2 1e-3."
)


def label_advice(first_loss: float) -> str:
    """The squared loss of the zero model is half the labels' mean square."""
    size = math.sqrt(2 * first_loss)
    return (
        f"The labels are of the order of {order_of_magnitude(size)}, and on that scale the model "
        f"may be far from the optimum. Multiply them by {order_of_magnitude(1 / size)} and train "
        "again."
    )


def advise(pool: Pool, options: Options, shape: Shape, hidden_step: Floats | None) -> str:
    """`hidden_step` holds each column's part in a step that correlations hide, if there is one."""
    longer, switch = _longer(options), _switch(options)
    cause = _collinear(hidden_step, shape) or (switch and _out_of_scale(pool, options, shape))
    if cause:
        ignore = " (--ignore leaves a column out)" if shape.layout == "named" else ""
        return f"{_sentence(cause[0])} {_sentence(f'{switch or longer}, or {cause[1]}{ignore}')}"
    if pool.separated and not options.l2:
        return SEPARATED
    if not switch:
        return f"The run was too short. {_sentence(longer)}"
    return (
        f"If the loss is still falling, {longer}. If it has levelled off, the method's step, "
        f"noise or bias holds it there: {switch}."
    )


def how_to_get_closer(options: Options) -> str:
    """For a fit that is near the optimum, but not near enough. It lacks the last full stop."""
    wild = ". If it stops by itself, look for a wild cell, such as 999999 for a missing value"
    switch = _switch(options)
    return _sentence(_longer(options) + (f", or {switch}" if switch else wild))[:-1]


def _longer(options: Options) -> str:
    longer = "go on with --resume and more --rounds"
    if options.target_loss is not None:
        return f"{longer}, without --target-loss"
    return longer if options.tol is None else f"{longer} and a smaller --tol"


def _switch(options: Options) -> str | None:
    return None if options.method == SCALE_FREE else f"use --method {SCALE_FREE}"


def _collinear(step: Floats | None, shape: Shape) -> tuple[str, str] | None:
    if step is None or shape.features < 2:
        return None
    pair = np.argsort(-step[: shape.features], kind="stable")[:2]
    if not step[pair[1]] > step[pair[0]] / _UNEVEN:
        return None
    first, second = (column_name(column, shape) for column in sorted(pair.tolist()))
    return f"{first} and {second} are nearly collinear", "leave one of them out"


def _out_of_scale(pool: Pool, options: Options, shape: Shape) -> tuple[str, str] | None:
    """The column that is furthest out of line, and its cure."""
    centres, spreads = np.abs(pool.centres[: shape.features]), pool.spreads[: shape.features]
    varying = np.flatnonzero(spreads)
    if not len(varying):
        return None
    sizes = np.hypot(centres, spreads)
    large, small = int(sizes.argmax()), int(varying[spreads[varying].argmin()])
    least = min(spreads[small], 1 if options.intercept else math.inf)
    most = max(sizes[large], options.intercept)
    if not _UNEVEN * least <= most < math.inf:
        return None
    usual = np.median([*spreads[varying], 1])
    culprit = large if sizes[large] / usual >= usual / spreads[small] else small
    name, size = column_name(culprit, shape), order_of_magnitude(sizes[culprit])
    if centres[culprit] > _UNEVEN * spreads[culprit] > 0:
        spread = order_of_magnitude(spreads[culprit])
        finding = f"{name} lies near {size}, but varies only by about {spread}"
        return finding, "subtract its offset and rescale it"
    other = order_of_magnitude(least if culprit == large else most)
    return f"{name} is on a scale of {size}, beside others on one of {other}", "rescale it"


def column_name(column: int, shape: Shape) -> str:
    if shape.layout == "indexed":  # There may be millions.
        return f"column {column + shape.index_base}"
    return f"column {shape.terms[column]!r}" if shape.names else printable(shape.terms[column])


def order_of_magnitude(size: float) -> str:
    power = round(math.log10(size))
    return f"{10.0**power:g}" if abs(power) < 4 else f"1e{power}"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
