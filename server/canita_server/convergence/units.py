"""Finds the columns that two sites seem to measure in different units."""

from collections.abc import Iterable, Sequence

import numpy as np

from canita_common.arrays import Floats, Ints
from canita_common.shape import Shape
from canita_server.convergence.advice import column_name, order_of_magnitude

_SUSPECT = 50
"""Metres against centimetres are above this, after rounding, and ordinary differences below."""
_MOST_WARNINGS = 5


def unit_warnings(
    sizes: Iterable[tuple[Ints, Floats]], shape: Shape, names: Sequence[str]
) -> tuple[str, ...]:
    """`sizes` holds some columns and their typical sizes for each site."""
    least, most = np.full(shape.features + 1, np.inf), np.zeros(shape.features + 1)
    for columns, values in sizes:
        least[columns] = np.minimum(least[columns], values)
        most[columns] = np.maximum(most[columns], values)
    # A level has no unit, though the share that fills its gaps can be small.
    is_level = [bool(column.levels) for column in shape.encoding for _ in range(column.terms)]
    most[np.flatnonzero(is_level)] = 0
    warnings = []
    for column in np.flatnonzero(most > _SUSPECT * least)[:_MOST_WARNINGS].tolist():
        sites = sorted(
            (size, rank)
            for rank, (columns, values) in enumerate(sizes)
            for size in values[columns == column].tolist()
        )
        usual, other = sites[(len(sites) - 1) // 2]
        size, odd = max(sites, key=lambda site: max(site[0] / usual, usual / site[0]))
        if (factor := max(size / usual, usual / size)) > _SUSPECT:
            warnings.append(
                f"{column_name(column, shape)} is about {order_of_magnitude(factor)} times "
                f"{'larger' if size > usual else 'smaller'} at {names[odd]} than at "
                f"{names[other]}. Check that every site gives it in the same unit."
            )
    return tuple(warnings)
