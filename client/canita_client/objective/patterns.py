"""Writes a client's rows as sums of a few shared patterns, which makes products with them cheaper.

Within a strip of columns, categorical data repeats itself. So A = U·P, where P lists each strip's
distinct pieces of rows, and U has a one for each piece that a row uses. For a quarter of a9a, U and
P together have a third of the entries of A.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import block_diag, csr_array

from canita_common import draws
from canita_common.arrays import Floats, Ints

_STRIPS = (2, 3, 4, 6, 8)
"""The numbers of strips to try. A cut gives them equal shares of the entries."""
_FEWEST_ROWS = 256
_WORTHWHILE = 0.6
"""The most entries that the factors may have, as a share of the matrix's."""


def factor(whole: csr_array, shard: slice) -> tuple[csr_array, csr_array] | None:
    """Return U and P, whose product is exactly the shard, or None if they would gain little."""
    rows = shard.stop - shard.start
    values = whole.data[whole.indptr[shard.start] : whole.indptr[shard.stop]]
    budget = _WORTHWHILE * len(values)
    counts = [count for count in _STRIPS if rows * count < budget]
    # Small, wide and continuous data are spared the search.
    if rows < max(_FEWEST_ROWS, whole.shape[1]) or not counts or len(np.unique(values[:256])) > 32:
        return None
    matrix = whole[shard]
    filled = np.bincount(matrix.indices, minlength=matrix.shape[1]).cumsum()
    cuts = [(filled - 1).clip(0) * count // matrix.nnz for count in counts]
    strips = min(cuts, key=lambda cut: _cost(_fingerprints(matrix, cut), matrix.nnz))
    prints, edges = _fingerprints(matrix, strips), np.flatnonzero(np.diff(strips)) + 1
    patterns, used, known = [], [], 0
    for start, stop in pairwise([0, *edges, len(strips)]):
        _, first, which = np.unique(
            prints[:, strips[start]], return_index=True, return_inverse=True
        )
        pieces = matrix[:, start:stop]
        patterns.append(pieces[first])
        budget -= rows + patterns[-1].nnz
        # Pieces that differ can share a fingerprint, if only by a freak of rounding.
        if budget < 0 or (patterns[-1][which] != pieces).nnz:
            return None
        used.append(known + which)
        known += len(first)
    indices = np.column_stack(used).ravel()
    starts = np.arange(0, len(indices) + 1, len(used))
    uses = csr_array((np.ones(len(indices)), indices, starts), (rows, known))
    return uses, block_diag(patterns, format="csr")


def _fingerprints(matrix: csr_array, strips: Ints) -> Floats:
    """A random projection of each row's piece of each strip. `strips` has each column's."""
    columns = np.arange(len(strips))
    probe = np.zeros((len(strips), strips[-1] + 1))
    probe[columns, strips] = 1 + draws.chance(draws.keys(0, 0, columns, 0))
    prints: Floats = matrix @ probe
    return prints


def _cost(prints: Floats, entries: int) -> float:
    """The entries and the patterns that the factors would have, if all pieces were equally long."""
    return prints.size + len(np.unique(prints)) * (1 + entries / prints.size)
