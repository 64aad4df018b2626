"""Statistics of a shard's columns, taken about centres so that no offset drowns them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from canita_common.arrays import Floats
from canita_common.evidence import MAX_MATRIX, shorten

_ENTRIES_PER_STEP = 2**17
_SAMPLE_ROWS = 2048


def medians(shard: csr_array) -> Floats:
    """Each rounded to its column's typical deviation, so that most are 0 and all are coarse."""
    sample = _sample(shard, max(16, min(_SAMPLE_ROWS, _rows_per_step(shard))))[0]
    centres = np.zeros(shard.shape[1])
    dense = np.flatnonzero(2 * np.bincount(sample.indices) > sample.shape[0])
    cells = np.sort(sample[:, dense].toarray(), axis=0)
    middle = cells[len(cells) // 2]
    varies = cells != middle
    logs = np.log2(np.abs(cells - middle), out=np.zeros_like(cells), where=varies)
    unit = np.exp2(np.rint(logs.sum(axis=0) / varies.sum(axis=0)))
    centres[dense] = np.where(varies.any(axis=0), unit * np.rint(middle / unit), middle)
    return shorten(centres)


def sum_deviations(
    shard: csr_array, centres: Floats, weights: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """The supports, spreads and gradient of `Evidence`."""
    supports, totals, gradient = np.zeros((3, shard.shape[1], weights.shape[1]))
    for block, rows in _deviations(shard, centres):
        columns = block.T
        gradient += columns @ slopes[rows]
        columns.data = np.abs(columns.data)
        totals += columns @ weights[rows]
        columns.data = np.sign(columns.data)
        supports += columns @ weights[rows]
    supports[totals == 0] = 0
    return supports, np.divide(totals, supports, out=totals, where=supports > 0), gradient


def discount_outliers(shard: csr_array, centres: Floats) -> Floats:
    """For each row, 1, or less if a cell deviates over 1,000 times as far as is usual."""
    counts, logs = np.zeros((2, len(centres)))
    for block, _ in _deviations(shard, centres):
        counts += np.bincount(block.indices, minlength=len(centres))
        logs += np.bincount(block.indices, np.log(np.abs(block.data)), len(centres))
    limits, excess = 1000 * np.exp(logs / counts), np.ones(shard.shape[0])
    for block, rows in _deviations(shard, centres):
        np.maximum.at(excess[rows], block.tocoo().row, np.abs(block.data) / limits[block.indices])
    return excess**-2


def conditioning(shard: csr_array, centres: Floats, weights: Floats) -> tuple[float, bool, bool]:
    """The conditioning, singular and local_dependence of `Evidence`, from a sample of the rows.

    LAPACK's last bits may depend on its threads, but all three results are coarse.
    """
    if shard.shape[1] > MAX_MATRIX:
        return 0.0, False, False
    sample, rows = _sample(shard, _SAMPLE_ROWS)
    cells = np.column_stack([sample.toarray(), np.ones(sample.shape[0])])
    binary = ((cells == 0) | (cells == 1)).all(axis=0)
    varies = (cells != cells[0]).any(axis=0)
    constants = ~varies[:-1] & (cells[0, :-1] != 0)
    varies[-1] = True
    cells = (cells - np.append(centres, 0))[:, varies]
    if len(cells) < 2 * cells.shape[1] or not np.isfinite(cells).all():
        return 0.0, False, False
    cells /= np.abs(cells).max(axis=0)
    _, plain, directions = np.linalg.svd(_triangle(cells))
    rank = int(np.count_nonzero(plain > 1e-13))
    dependent = np.abs(directions[rank:]).sum(axis=0) > 1e-8
    local = (dependent & ~binary[varies]).any() or (constants & ~binary[:-1]).any()
    # Few rows make columns look more correlated than they are in the pool. The plain eigenvalue is
    # corrected for that in part, and the weighted one, which is far noisier, in full.
    least = plain[rank - 1] ** 2 / (1 - math.sqrt(rank / len(cells)))
    weights = weights[rows] / weights[rows].max()
    if np.isfinite(weights).all():
        weighted = np.linalg.svd(_triangle(cells * np.sqrt(weights)[:, None]), compute_uv=False)
        effective_rows = weights.sum() ** 2 / np.square(weights).sum()
        shrinkage = max(0.1, 1 - math.sqrt(rank / effective_rows)) ** 2
        least = min(least, weighted[rank - 1] ** 2 / shrinkage)
    octave = round(math.log2(min(max(least, 1e-30), 1)))
    return 2.0**octave, bool(dependent.any() or constants.any()), bool(local)


def _triangle(cells: Floats) -> Floats:
    """The R of a QR decomposition, after scaling each column to length 1."""
    lengths = np.maximum(np.linalg.norm(cells, axis=0), 1e-300)
    return np.asarray(np.linalg.qr(cells / lengths, mode="r"))


def _sample(shard: csr_array, most: int) -> tuple[csr_array, slice]:
    stride = math.ceil(shard.shape[0] / most)
    return shard if stride == 1 else shard[::stride], slice(None, None, stride)


def _rows_per_step(shard: csr_array) -> int:
    rows, width = shard.shape
    return math.ceil(float(rows * max(_ENTRIES_PER_STEP, width) / max(shard.nnz, 1)))


def _deviations(shard: csr_array, centres: Floats) -> Iterator[tuple[csr_array, slice]]:
    """Blocks of rows minus the centres, without zeros."""
    centred, step = np.flatnonzero(centres), _rows_per_step(shard)
    for start in range(0, shard.shape[0], step):
        block = shard if step >= shard.shape[0] else shard[start : start + step]
        count = block.shape[0]
        starts = np.arange(count + 1) * len(centred)
        block = block - csr_array(
            (np.tile(centres[centred], count), np.tile(centred, count), starts), block.shape
        )
        block.data[np.abs(block.data) <= 2.0**-47 * np.abs(centres[block.indices])] = 0
        block.eliminate_zeros()
        yield block, slice(start, start + step)
