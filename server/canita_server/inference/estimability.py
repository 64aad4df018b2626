"""Which terms the data determine, and their variances.

A term is aliased if its column is a combination of others, which the design alone shows.

A term has no finite estimate if it takes part in a separating direction, along which the loss
falls for ever. Near the end of such a path, the only rows that it moves are fitted almost exactly,
and their second derivatives are almost 0. So it is a direction in which the information is tiny
beside the design. The ratio of the two is at most the squared distance to the optimum in standard
errors, so a fit that passes for converged hides no such direction.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Floats
from canita_server.inference.information import Information, triangle

_DEPENDENT = 1e-12
"""What is left of a column, beside the columns that cancel it, if that is only their rounding."""
_FLAT = 1e-7
"""Information beside design, which is the mean second derivative of the rows that move."""
_RESOLVED = 1e-14
"""A smaller ratio of the two is only rounding, and counts as this."""
_INFLATED = 1e-3
"""Flat directions add more than this share to the variance of a term that takes part in them."""


@dataclass(frozen=True)
class Alias:
    """A column that equals a combination of earlier ones."""

    column: int
    others: list[int]
    multiples: Floats


@dataclass(frozen=True)
class Analysis:
    """Of the model without the columns of `aliases`. Vectors have an entry for every column."""

    aliases: list[Alias]
    unbounded: NDArray[np.bool_]
    variances: Floats
    """For a dispersion of 1, as is `squared_distance`."""
    step: Floats
    """To the optimum."""
    squared_distance: float
    """Its squared length in standard errors, gᵀH⁻¹g."""


def analyse(total: Information, order: Sequence[int]) -> Analysis:
    """Of two columns that repeat each other, the later in `order` is the one to leave out."""
    from scipy.linalg import solve_triangular

    lengths = np.hypot.reduce(total.design, axis=0)
    lengths[lengths == 0] = 1
    kept, aliases = _independent(total.design / lengths, order, lengths)
    unbounded, (variances, step) = np.zeros(len(lengths), bool), np.zeros((2, len(lengths)))
    if not kept:
        return Analysis(aliases, unbounded, variances, step, 0.0)
    # In the coordinates of `directions`, the design is the identity and the information diagonal.
    design = triangle((total.design / lengths)[:, kept])
    inverse = solve_triangular(design, np.eye(len(kept)))
    _, roots, rotation = np.linalg.svd((total.information / lengths)[:, kept] @ inverse)
    directions, curvatures = inverse @ rotation.T, np.square(roots)
    flat, slopes = curvatures < _FLAT, (total.gradient / lengths)[kept] @ directions
    parts = np.square(directions) / np.maximum(curvatures, _RESOLVED)
    finite = parts[:, ~flat].sum(axis=1)
    unbounded[kept] = parts[:, flat].sum(axis=1) > _INFLATED * finite
    variances[kept] = finite / lengths[kept] / lengths[kept]
    step[kept] = -(directions[:, ~flat] @ (slopes / curvatures)[~flat]) / lengths[kept]
    # A flat direction has a slope to speak of only if a row is fitted surely and wrongly.
    squared_distance = float((np.square(slopes) / np.where(flat, 1, curvatures)).sum())
    return Analysis(aliases, unbounded, variances, step, squared_distance)


def _independent(
    design: Floats, order: Sequence[int], lengths: Floats
) -> tuple[list[int], list[Alias]]:
    """Gram–Schmidt on columns that have been divided by their `lengths`."""
    from scipy.linalg import solve_triangular

    basis, factor = np.zeros((2, len(order), len(order)))
    kept: list[int] = []
    aliases = []
    for column in order:
        k, rest = len(kept), design[:, column]
        along = np.zeros(k)
        for _ in range(2):  # Once leaves too much rounding.
            part = basis[:k] @ rest
            along, rest = along + part, rest - part @ basis[:k]
        multiples = solve_triangular(factor[:k, :k], along) if k else along
        left, size = float(np.linalg.norm(rest)), 1 + np.abs(multiples).sum()
        if left > _DEPENDENT * size:
            basis[k], factor[:k, k], factor[k, k] = rest / left, along, left
            kept.append(column)
            continue
        # A multiple is real if it is well above what that rounding could make of it.
        reach = np.linalg.norm(np.linalg.inv(factor[:k, :k]), axis=1) if k else along
        real = np.abs(multiples) > size * np.maximum(1e-14 * reach, _DEPENDENT)
        others = [kept[i] for i in np.flatnonzero(real)]
        aliases.append(Alias(column, others, multiples[real] * lengths[column] / lengths[others]))
    return kept, aliases
