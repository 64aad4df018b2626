"""The byte format of a quantised vector: its norm, then its levels in a Rice code.

A dense payload lists all d levels. A sparse one lists, for each level that is not zero, the gap
before it and the level. docs/compressors.md gives the format bit by bit.

Three coders write and read the same bytes. The time of short vectors goes to NumPy's calls, so
`batch` takes many at once, and `unary` does the commonest layout in a fraction of the calls. The
time of long vectors goes to memory, so `blocked` takes one in pieces that stay in the cache.
"""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from canita_common.arrays import BLOCK
from canita_common.compressors.levels import batch, blocked, unary
from canita_common.compressors.levels.layout import Levels, Norms, choose, fold, max_bytes

__all__ = ["Levels", "Norms", "fold", "max_bytes", "pack", "unpack"]

_LONG = BLOCK // 2


def pack(norms: Norms, levels: Levels) -> list[bytes]:
    """Return a payload for each norm and row of levels."""
    dimension = levels.shape[1]
    if dimension > _LONG:
        return list(map(blocked.pack, norms, levels))
    folded = fold(levels)
    counts = np.add.reduce(folded.astype(np.bool_), 1, np.int32).tolist()
    totals = np.add.reduce(folded, 1, np.int64).tolist()
    layouts = list(map(choose, repeat(dimension), counts, totals))
    rest = [row for row, layout in enumerate(layouts) if not layout.unary]
    if not rest:
        return unary.pack(norms, folded)
    if 2 * len(rest) > len(layouts):
        return batch.pack(norms, folded, layouts)
    others = batch.pack(norms.take(rest), folded.take(rest, 0), [layouts[row] for row in rest])
    folded[rest] = 0
    payloads = unary.pack(norms, folded)
    for row, payload in zip(rest, others, strict=True):
        payloads[row] = payload
    return payloads


def unpack(payloads: Sequence[bytes], dimension: int, top: int) -> tuple[Norms, Levels]:
    """Invert `pack`. Raises ProtocolError unless every payload is well formed."""
    if dimension > _LONG:
        norms, rows = zip(*(blocked.unpack(each, dimension, top) for each in payloads), strict=True)
        return np.array(norms), rows[0][None] if len(rows) == 1 else np.array(rows)
    rest = unary.misfits(payloads, dimension)
    if 2 * len(rest) <= len(payloads) and (read := unary.unpack(payloads, rest, dimension, top)):
        if rest:
            read[0][rest], read[1][rest] = batch.unpack([payloads[i] for i in rest], dimension, top)
        return read
    return batch.unpack(payloads, dimension, top)
