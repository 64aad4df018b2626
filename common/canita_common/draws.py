"""Random numbers addressed by (seed, round, rank, message), the same on every machine.

A draw is a hash of its address, so it depends neither on NumPy's version nor on earlier draws, and
the server can repeat a client's draws. The hash is SplitMix64, in arithmetic modulo 2⁶⁴. It is not
cryptographic, and gives no privacy. These definitions are part of the wire format:

    word(key, i):
        z = key + (i + 1)·0x9E3779B97F4A7C15
        z = (z xor (z >> 30))·0xBF58476D1CE4E5B9
        z = (z xor (z >> 27))·0x94D049BB133111EB
        return z xor (z >> 31)

    key           = word(word(word(seed, 0), round), 256·rank + message)
    chance(key)   = (key >> 11) / 2⁵³
    short(key, j) = (word(key, ⌊j/4⌋) >> 16·(j mod 4)) and 0xFFFF

A user's compressor gets NumPy's Generator(PCG64(key)).

With seed, round, rank and message all 0, the key is 0x238275BC38FCBE91, its chance is 0.138709…,
and its shorts begin 616, 43720, 29834, 8496, 20624. The compressors' examples use this key.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Floats, Ints

Keys = NDArray[np.uint64]

# Message numbers run from 0 to 255. A client's uploads use 0 to 7, in order. These are reserved:
DOWNLINK = 128  # With rank 0, and plus the argument's position: the server's compressed vectors.
NETWORK = 248  # It seeds torch's generator for a client's round, and so its dropout.
COMMON = 249  # With rank 0. It seeds a method's common generator.
PRIVATE = 250  # It seeds a client's own generator.
SHUFFLE = 251  # Each epoch orders the rows by as many further words of the stream.
BATCH = 252  # Each batch takes as many further words of the stream, modulo the rows.
PARTICIPATION = 253  # A client takes part in a round if chance(key) is below the participation.
_COIN = 255  # With rank 0. The server's coin comes up if chance(key) is below its probability.

_MASK = 2**64 - 1
_GAMMA = 0x9E3779B97F4A7C15
_FIRST = 0xBF58476D1CE4E5B9
_SECOND = 0x94D049BB133111EB

# NumPy takes a 0-d array faster than a Python integer, which it has to convert on every call.
_U11, _U27, _U30, _U31, _U_GAMMA, _U_FIRST, _U_SECOND = (
    np.array(value, np.uint64) for value in (11, 27, 30, 31, _GAMMA, _FIRST, _SECOND)
)
_UNIT: Floats = np.array(2.0**-53)
# (i + 1)·_GAMMA for the first words of a stream, so that short calls need not compute it.
_STEPS = np.arange(1, 2**13 + 1, dtype=np.uint64) * _U_GAMMA


def keys(seed: int, round_: int, ranks: Ints, messages: Ints | int) -> Keys:
    """Return one key for each pair of rank and message number."""
    return _keys_under(np.array([_round_key(seed, round_)], np.uint64), ranks, messages)


def keys_of_rounds(seed: int, rounds: range, ranks: Ints, messages: Ints) -> Keys:
    """Return `keys` for consecutive rounds, a row for each."""
    root = np.array([_word(int(seed), 0)], np.uint64)
    return _keys_under(words(root, rounds.start, rounds.stop).T, ranks, messages)


def chance(keys: Keys) -> Floats:
    """Return one uniform number in [0, 1) for each key."""
    return (keys >> _U11).astype(np.float64) * _UNIT


def coin(seed: int, round_: int) -> float:
    """Return the server's uniform number in [0, 1) for a round."""
    return (_word(_round_key(seed, round_), _COIN) >> 11) * 2.0**-53


def generator(seed: int, round_: int, rank: int, message: int) -> "np.random.Generator":
    """Return a NumPy generator, whose draws may change with NumPy's version, unlike the rest."""
    key = _word(_round_key(seed, round_), 256 * rank + message)
    return np.random.Generator(np.random.PCG64(key))


def words(keys: Keys, start: int, stop: int) -> NDArray[np.uint64]:
    """Return the 64-bit words start to stop − 1 of each key's stream, a row for each key.

    The hash is a bijection, so no word occurs twice in a row.
    """
    if stop - start <= len(_STEPS):
        steps = _STEPS[: stop - start]
    else:
        steps = np.arange(1, stop - start + 1, dtype=np.uint64) * _U_GAMMA
    if start:
        keys = keys + np.array(start * _GAMMA & _MASK, np.uint64)
    return _mix(keys[:, None] + steps)


def shorts(keys: Keys, start: int, stop: int) -> NDArray[np.uint16]:
    """Return the 16-bit pieces start to stop − 1 of the same streams, low piece of a word first."""
    pieces = words(keys, start // 4, (stop + 3) // 4).astype("<u8", copy=False).view("<u2")
    return pieces[:, start % 4 : start % 4 + stop - start]


def _keys_under(round_keys: Keys, ranks: Ints, messages: Ints | int) -> Keys:
    return _mix(round_keys + (ranks * 256 + (messages + 1)).astype(np.uint64) * _U_GAMMA)


@lru_cache(maxsize=8)
def _round_key(seed: int, round_: int) -> int:
    return _word(_word(int(seed), 0), int(round_))


def _word(key: int, index: int) -> int:
    """`words` for a single word, where Python's integers are faster than arrays."""
    state = (key + (index + 1) * _GAMMA) & _MASK
    state = (state ^ state >> 30) * _FIRST & _MASK
    state = (state ^ state >> 27) * _SECOND & _MASK
    return state ^ state >> 31


def _mix(states: NDArray[np.uint64]) -> NDArray[np.uint64]:
    states ^= states >> _U30
    states *= _U_FIRST
    states ^= states >> _U27
    states *= _U_SECOND
    states ^= states >> _U31
    return states
