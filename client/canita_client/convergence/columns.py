"""Statistics of a shard's columns, taken about centres so that no offset drowns them."""

import math
from collections.abc import Iterator

import numpy as np

from canita_client.convergence.block import FEW_ROWS
from canita_client.data.matrix import Matrix, map_entries, subtract_row
from canita_common.arrays import Floats
from canita_common.evidence import MAX_BLOCK

_ENTRIES_PER_STEP = 2**17
_SAMPLE_ROWS = 2048
_FEWEST_CELLS = 10
_DEPENDENT = 1e-13
"""An eigenvalue of the correlations below this cannot be told from rounding."""


def medians(shard: Matrix) -> Floats:
    """Each column's, rounded to its typical deviation so that it gives no cell's value away."""
    sample = _sample(shard, max(16, min(_SAMPLE_ROWS, _rows_per_step(shard))))[0].tocsr()
    centres = np.zeros(shard.shape[1])
    dense = np.flatnonzero(2 * np.bincount(sample.indices) > sample.shape[0])
    cells = np.sort(sample[:, dense].toarray(), axis=0)
    middle = cells[len(cells) // 2]
    varies = np.abs(cells - middle) > 1e-13 * np.abs(middle)
    logs = np.log2(np.abs(cells - middle), out=np.zeros_like(cells), where=varies)
    typical, five_bits = np.rint(logs.sum(axis=0) / varies.sum(axis=0)), np.frexp(middle)[1] - 5
    unit = np.exp2(np.where(varies.any(axis=0) & (len(cells) > FEW_ROWS), typical, five_bits))
    centres[dense] = unit * np.rint(middle / unit)
    return centres


def typical_sizes(shard: Matrix) -> Floats:
    """The geometric mean of each column's cells that are not 0, unless they are few."""
    counts, sizes = _geometric_means(shard, np.zeros(shard.shape[1]))
    return np.where(counts >= _FEWEST_CELLS, sizes, 0.0)


def sum_deviations(
    shard: Matrix, centres: Floats, weights: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """The supports, spreads and gradient of `Evidence`."""
    supports, totals, gradient = np.zeros((3, shard.shape[1], weights.shape[1]))
    for part, rows in _deviations(shard, centres):
        sizes = map_entries(part, np.abs)
        gradient += part.T @ slopes[rows]
        totals += sizes.T @ weights[rows]
        supports += map_entries(sizes, np.sign).T @ weights[rows]
    supports[totals == 0] = 0
    return supports, np.divide(totals, supports, out=totals, where=supports > 0), gradient


def discount_outliers(shard: Matrix, centres: Floats) -> Floats:
    """For each row, 1, or less if a cell deviates over 30 times as far as is usual."""
    limits, excess = 30 * _geometric_means(shard, centres)[1], np.ones(shard.shape[0])
    for part, rows in _deviations(shard, centres):
        entries = part.tocsr().tocoo()
        np.maximum.at(excess[rows], entries.row, np.abs(entries.data) / limits[entries.col])
    return 1 / excess


def conditioning(shard: Matrix, centres: Floats, weights: Floats) -> tuple[float, bool]:
    """The conditioning and singular of `Evidence`, from a sample of the rows."""
    if shard.shape[1] > MAX_BLOCK:
        return 0.0, False
    sample, rows = _sample(shard, _SAMPLE_ROWS)
    cells = np.column_stack([sample.toarray(), np.ones(sample.shape[0])])
    binary = ((cells == 0) | (cells == 1)).all(axis=0)
    cells -= np.append(centres, 0)
    varies, weights = cells.any(axis=0), weights[rows] / weights[rows].max()
    cells = cells[:, varies]  # Changed in place from here on, since copies set a client's peak.
    cells /= np.abs(cells).max(axis=0)
    if len(cells) < 2 * cells.shape[1] or not np.isfinite(weights @ cells).all():
        return 0.0, False
    plain, directions = np.linalg.eigh(_correlations(cells))
    nullity = int(np.count_nonzero(plain < _DEPENDENT))
    rank, dependent = len(plain) - nullity, ~varies & (np.append(centres, 0) != 0)
    dependent[varies] = np.abs(directions[:, :nullity]).sum(axis=1) > 1e-8
    if (dependent & ~binary).any():  # Unlike dummies, they may be independent over all sites.
        return 0.0, True
    cells *= np.sqrt(weights)[:, None]
    weighted = np.linalg.eigvalsh(_correlations(cells))
    if weighted[nullity] < _DEPENDENT:
        return 0.0, bool(dependent.any())
    # In n rows, the least eigenvalue of r independent columns is about (1 − √(r/n))², not 1. That
    # is corrected only in part, to stay cautious.
    least = min(plain[nullity], weighted[nullity]) / (1 - math.sqrt(rank / len(cells)))
    return 2.0 ** round(math.log2(min(least, 1))), bool(dependent.any())


def _correlations(cells: Floats) -> Floats:
    """The products of the columns, after scaling each to length 1."""
    scaled = cells / np.maximum(np.linalg.norm(cells, axis=0), 1e-300)
    return np.asarray(scaled.T @ scaled)


def _geometric_means(shard: Matrix, centres: Floats) -> tuple[Floats, Floats]:
    """For each column, how many cells deviate, and by how much."""
    counts, logs = np.zeros((2, len(centres)))
    for part, _ in _deviations(shard, centres):
        ones = np.ones(part.shape[0])
        counts += map_entries(part, lambda cells: 1.0 * (cells != 0)).T @ ones
        logs += map_entries(part, lambda cells: np.log(np.abs(cells) + (cells == 0))).T @ ones
    return counts, np.exp(logs / counts)


def _sample(shard: Matrix, most: int) -> tuple[Matrix, slice]:
    stride = math.ceil(shard.shape[0] / most)
    return shard if stride == 1 else shard[::stride], slice(None, None, stride)


def _rows_per_step(shard: Matrix) -> int:
    rows, width = shard.shape
    return math.ceil(float(rows * max(_ENTRIES_PER_STEP, width) / max(shard.nnz, 1)))


def _deviations(shard: Matrix, centres: Floats) -> Iterator[tuple[Matrix, slice]]:
    """Some rows at a time, minus the centres."""
    step = _rows_per_step(shard)
    for start in range(0, shard.shape[0], step):
        part = shard if step >= shard.shape[0] else shard[start : start + step]
        yield subtract_row(part, centres), slice(start, start + step)
