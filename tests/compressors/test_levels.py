"""The coder of quantised levels, against a plain writer and on damaged payloads."""

import math
import struct
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from canita_common.compressors import levels
from canita_common.compressors.levels import rice
from canita_common.errors import ProtocolError

pytestmark = pytest.mark.filterwarnings("error")

NORM = np.float32(3.25)


def random_levels(d, top, filled, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.integers(-top, top + 1, d) * (rng.random(d) < filled)).astype(np.int32)


def pack(*rows):
    return levels.pack(np.full(len(rows), NORM), np.array(rows, np.int32))


def write(row):
    """The released format and its choice of header, one number at a time."""

    def width(n, total):
        return max(0, math.floor(math.log2(total / n + 0.5))) if n else 0

    def estimate(n, total, k):
        return n * (k + 1) + (max(0, total - n * (2**k - 1) // 2) >> k)

    def field(value, size):
        return f"{value:032b}"[::-1][:size]

    z = [2 * q if q >= 0 else -2 * q - 1 for q in row.tolist()]
    places = [j for j, value in enumerate(z) if value]
    d, m, total = len(z), len(places), sum(z)
    dense_k, k, g = width(d, total), width(m, total - m), width(m + 1, d - m)
    count = field(m, (d - 1).bit_length())
    size = k + len(count) + estimate(m, (d - m) * m // (m + 1), g) + estimate(m, total - m, k)
    if m < d and size < dense_k + estimate(d, total, dense_k):
        norm, bits, numbers = -NORM, "0" * k + "1" + count, []
        for last, j in zip([-1, *places], places, strict=False):
            numbers += [(j - last - 1, g), (z[j] - 1, k)]
    else:
        norm, bits, numbers = NORM, "0" * dense_k + "1", [(value, dense_k) for value in z]
    bits += "".join(field(value, size) for value, size in numbers)
    bits += "".join("0" * (value >> size) + "1" for value, size in numbers)
    return struct.pack("<f", norm) + int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")


@pytest.mark.parametrize("filled", [0, 3e-5, 0.002, 0.2, 0.45, 1.0])
@pytest.mark.parametrize("top", [1, 6, 300, 2**20])
def test_a_row_of_more_than_one_block(top, filled):
    row = random_levels(rice.BLOCK + 4001, top, filled)
    assert pack(row) == [write(row)]
    norms, found = levels.unpack(pack(row), len(row), top)
    assert norms == [NORM]
    assert np.array_equal(found, [row])


KINDS = st.tuples(st.sampled_from([1, 2, 40, 5000, 2**20]), st.sampled_from([0, 0.05, 0.3, 1.0]))


@given(d=st.integers(1, 200), kinds=st.lists(KINDS, min_size=1, max_size=8), small=st.booleans())
def test_a_batch_of_rows_with_different_headers(d, kinds, small):
    rows = [random_levels(d, *kind, seed) for seed, kind in enumerate(kinds)]
    with patch.object(rice, "BLOCK", 16 if small else rice.BLOCK):
        assert pack(*rows) == list(map(write, rows))
        assert np.array_equal(levels.unpack(pack(*rows), d, 2**20)[1], rows)


@given(d=st.integers(1, 90), kind=KINDS, flips=st.lists(st.integers(0, 9999), max_size=2))
def test_a_damaged_payload_is_refused_or_within_its_limits(d, kind, flips):
    payload = bytearray(write(random_levels(d, *kind, seed=d)))
    for flip in flips:
        payload[flip // 8 % len(payload)] ^= 1 << flip % 8
    with suppress(ProtocolError):
        norms, found = levels.unpack([bytes(payload)], d, kind[0])
        assert 0 < norms[0] < math.inf
        assert found.shape == (1, d)
        assert np.abs(found).max() <= kind[0]


def test_a_one_cannot_move_from_one_payload_to_the_next():
    (good,) = pack([-1, -1, 0, -1, 1, -1])
    bits = int.from_bytes(good, "little")
    short, long = ((bits ^ 1 << bit).to_bytes(len(good), "little") for bit in (34, 33))
    with pytest.raises(ProtocolError):
        levels.unpack([short, long], 6, 9)


def test_a_level_that_would_wrap_around_in_32_bits_is_refused():
    d, k = 2048, 22
    highs = (2**d - 1) << 2 ** (32 - k)  # The first number is 2³², and the others are 0.
    bits = 1 << k | highs << k + 1 + d * k
    payload = struct.pack("<f", 1) + bits.to_bytes((bits.bit_length() + 7) // 8, "little")
    with pytest.raises(ProtocolError, match="level beyond"):
        levels.unpack([payload], d, 2**20)


def test_a_long_payload_is_held_to_its_limits():
    payloads = pack([0] * 19_999 + [5])
    with pytest.raises(ProtocolError, match="beyond the last coordinate"):
        levels.unpack(payloads, 19_999, 5)
    with pytest.raises(ProtocolError, match="level beyond 4"):
        levels.unpack(payloads, 20_000, 4)
