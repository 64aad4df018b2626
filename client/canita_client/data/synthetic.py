"""A classification problem made from a fixed seed, the same on every machine.

Only `RandomState`'s frozen uniform stream and plain arithmetic are used: no BLAS, and no
logarithms or exponentials, whose last bits differ between platforms.
"""

import re

import numpy as np
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.memory import check_fits
from canita_common.errors import InputError
from canita_common.limits import MAX_DIMENSION

_DEFAULT_SIZE = (5000, 100)
_ENTRIES_PER_ROW = 12
_ROWS_PER_STEP = 2**14
_SEED = 2021


def generate(source: str) -> Dataset:
    """The data for `synthetic` or `synthetic:ROWS:FEATURES`."""
    rows, width = _size(source)
    entries = min(width, _ENTRIES_PER_ROW)
    check_fits(source, rows, rows * entries)
    random = np.random.RandomState(_SEED)
    truth = random.uniform(-1, 1, width)
    # One entry from each band of columns gives sorted, distinct indices without a search.
    bands = np.arange(entries + 1) * width // entries
    index_type = np.int32 if rows * entries < 2**31 else np.int64
    columns = np.empty((rows, entries), dtype=index_type)
    values = np.empty((rows, entries))
    labels = np.empty(rows)
    for start in range(0, rows, _ROWS_PER_STEP):
        part = slice(start, start + _ROWS_PER_STEP)
        shape = values[part].shape
        columns[part] = bands[:-1] + (random.random_sample(shape) * np.diff(bands)).astype(int)
        signal = random.uniform(-1, 1, shape)
        score = random.uniform(-0.5, 0.5, (3, shape[0])).sum(axis=0)
        for band in range(entries):
            score += signal[:, band] * truth[columns[part, band]]
        labels[part] = np.where(score > 0, 1.0, -1.0)
        # Unequal scales make the problem ill-conditioned enough for acceleration to show.
        values[part] = signal * 4 / (1 + 3 * (columns[part] % 10))
    starts = np.arange(rows + 1, dtype=index_type) * entries
    features = csr_array((values.ravel(), columns.ravel(), starts), shape=(rows, width))
    return Dataset(features, labels, "positional", source)


def _size(source: str) -> tuple[int, int]:
    if source == "synthetic":
        return _DEFAULT_SIZE
    match = re.fullmatch(r"synthetic:([1-9][0-9]{0,17}):([1-9][0-9]{0,17})", source)
    if not match:
        raise InputError(
            f"{source} is not synthetic:ROWS:FEATURES with two positive whole numbers, "
            "as in synthetic:5000:100."
        )
    if int(match[2]) > MAX_DIMENSION:
        raise InputError(f"{source} has more features than the limit of {MAX_DIMENSION:,}.")
    return int(match[1]), int(match[2])
