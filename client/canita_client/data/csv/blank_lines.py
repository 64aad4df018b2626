"""Which blank lines of a table are rows, so that predictions line up with their input.

A line of empty cells, such as `,,`, is a row. A line with nothing on it is none, as for pandas and
R, except above the last row of a single column: that is how spreadsheets save its empty cells.
"""

import logging
from array import array

import numpy as np
from numpy.typing import NDArray

from canita_client.data.text import counted
from canita_common.arrays import Ints

log = logging.getLogger("canita.data")


class BlankLines:
    """The runs of lines that a reader has passed over."""

    def __init__(self) -> None:
        self._runs = array("q")

    def add(self, first_line: int, with_cells: int, bare: int) -> None:
        """A run has `with_cells` lines of empty cells, and `bare` lines of nothing."""
        self._runs.extend((first_line, with_cells, bare))

    def among(self, lines: Ints, start: int, width: int, source: str) -> NDArray[np.bool_]:
        """Whether each row from line `start` on is blank.

        `lines` are those of the rows that hold values, and `width` is the number of columns.
        """
        runs = np.array(self._runs).reshape(-1, 3)
        first_lines, counts, bare = runs[runs[:, 0] >= start].T
        bare = bare * (first_lines < lines[-1])
        if width == 1:
            counts = counts + bare
        elif bare.any():
            log.warning(
                "%s has %s, the first near line %d. A line without cells is not a row, and "
                "has no place among the predictions.",
                *(source, counted(bare.sum(), "empty line"), first_lines[bare > 0].min()),
            )
        if not counts.any():
            return np.zeros(len(lines), bool)
        log.warning(
            "%s has %s without values, the first near line %d. Such a row keeps its place, with "
            "an empty prediction.",
            *(source, counted(counts.sum(), "row"), first_lines[counts > 0].min()),
        )
        rows = np.repeat(np.searchsorted(lines, first_lines), counts)
        return np.insert(np.zeros(len(lines), bool), rows, True)
