"""Why a run is not at the optimum, and what to try. Scales are given as powers of ten only."""

import math

import numpy as np

from canita_common.arrays import Floats
from canita_common.shape import Shape
from canita_server.convergence.pool import Pool
from canita_server.options import Options

_ADAPTIVE = "canita-auto"
_UNEVEN = 10
"""The ratio of two scales from which a method with a fixed step is noticeably slowed."""


def label_advice(first_loss: float) -> str:
    """The squared loss of the zero model is half the labels' mean square."""
    return (
        f"The labels are of the order of {_order(math.sqrt(2 * first_loss))}, and on that scale "
        "the fit is not known to be at the optimum. Change their unit so that they are near 1."
    )


def advise(pool: Pool, options: Options, shape: Shape, tangled: Floats | None) -> str:
    """`tangled` holds each column's part in a step that correlations hide, if there is one."""
    longer = "go on with --resume and more --rounds"
    if options.target_loss is not None:
        longer += ", without --target-loss"
    elif options.tol is not None:
        longer += " and a smaller --tol"
    adapt = [] if options.method == _ADAPTIVE else [f"use --method {_ADAPTIVE}"]
    cause = _scale_fault(pool, options, shape)
    if tangled is not None and shape.features > 1:
        first, second = np.sort(np.argsort(-tangled[: shape.features], kind="stable")[:2])
        names = f"{_name(first, shape)} and {_name(second, shape)}"
        cause = f"{names} are nearly collinear", "leave one of them out"
    if cause:
        finding, cures = cause[0], [*adapt, cause[1]]
        if shape.layout == "named":
            cures[-1] += " (--ignore leaves a column out)"
    elif pool.separated and not options.l2:
        finding = "the model separates the classes perfectly, so no finite optimum exists"
        cures = ["add a penalty such as --l2 1e-3"]
    else:
        finding, cures = "the run was too short", [longer, *adapt]
    if cause and not adapt:
        cures.insert(0, longer)
    cure = ", or ".join(cures)
    return f"{finding[0].upper()}{finding[1:]}. {cure[0].upper()}{cure[1:]}."


def _scale_fault(pool: Pool, options: Options, shape: Shape) -> tuple[str, str] | None:
    """The column that is furthest out of line, and its cure."""
    centres, spreads = np.abs(pool.centres[: shape.features]), pool.spreads[: shape.features]
    varying = np.flatnonzero(spreads)
    if not len(varying):
        return None
    sizes = np.hypot(centres, spreads)
    large, small = int(sizes.argmax()), int(varying[spreads[varying].argmin()])
    least = min(spreads[small], 1 if options.intercept else math.inf)
    most = max(sizes[large], options.intercept)
    if most < _UNEVEN * least:
        return None
    culprit = large if sizes[large] * spreads[small] >= 1 else small
    name, order = _name(culprit, shape), _order(sizes[culprit])
    if centres[culprit] > _UNEVEN * spreads[culprit] > 0:
        finding = f"{name} lies near {order}, but varies only by about {_order(spreads[culprit])}"
        return finding, "subtract its offset and rescale it"
    other = _order(least if culprit == large else most)
    return f"{name} is on a scale of {order}, beside others on one of {other}", "rescale it"


def _name(column: int, shape: Shape) -> str:
    return (
        f"column {shape.names[column]!r}" if shape.names else f"column {column + shape.index_base}"
    )


def _order(size: float) -> str:
    return f"{10.0 ** np.rint(np.log10(size)):.4g}".replace("e+0", "e").replace("e-0", "e-")
