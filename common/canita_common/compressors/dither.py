"""The uniform numbers uⱼ = (short(key, j) + chance(key))/2¹⁶, with which `quant` rounds."""

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.draws import Keys

_SHORT_UNIT = np.array(2.0**-16)

_MOST_KEYS, _LONGEST = 2**11, 2**8
"""Drawing ahead pays for up to so many keys, and vectors of up to so many numbers."""


def dither(keys: Keys, columns: slice) -> Floats:
    """Return a new array, with a row for each key."""
    numbers = draws.shorts(keys, columns.start, columns.stop).astype(np.float64)
    numbers += draws.chance(keys)[:, None]
    numbers *= _SHORT_UNIT
    return numbers


class DrawnAhead:
    """`dither`, which takes twenty calls to NumPy, done at once for the keys of many rounds."""

    def __init__(self, keys: Keys, dimension: int) -> None:
        self._table = dither(keys, slice(0, dimension))
        self._rows = {key: row for row, key in enumerate(keys.tolist())}

    @staticmethod
    def pays(keys: Keys, dimension: int) -> bool:
        return len(keys) <= _MOST_KEYS and dimension <= _LONGEST

    def __call__(self, keys: Keys, columns: slice) -> Floats:
        try:
            return self._table.take([self._rows[key] for key in keys.tolist()], 0)[:, columns]
        except KeyError:
            return dither(keys, columns)
