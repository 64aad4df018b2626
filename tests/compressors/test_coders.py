"""The three coders of quantised levels write the same bytes, and accept the same payloads."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from canita_common.compressors import levels
from canita_common.compressors.levels import batch, blocked, unary
from canita_common.compressors.levels.layout import choose, fold
from canita_common.errors import ProtocolError

pytestmark = pytest.mark.filterwarnings("error")

NORM = np.float32(3.25)


def random_levels(d, top, filled, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.integers(-top, top + 1, d) * (rng.random(d) < filled)).astype(np.int32)


def batch_pack(row):
    folded = fold(row[None])
    layout = choose(len(row), int(np.count_nonzero(folded)), int(folded.sum()))
    return batch.pack(np.array([NORM]), folded, [layout])[0]


def verdict(unpack, *arguments):
    try:
        norm, row = unpack(*arguments)
    except ProtocolError:
        return None
    return norm.item(), row.ravel().tolist()


@pytest.mark.parametrize("filled", [0, 3e-5, 0.002, 0.2, 0.45, 1.0])
@pytest.mark.parametrize("top", [1, 2, 6, 100, 300, 900, 2**20])
def test_a_long_row_has_the_bytes_of_the_general_coder(top, filled):
    row = random_levels(70_001, top, filled)
    (payload,) = levels.pack(np.array([NORM]), row[None])
    assert payload == batch_pack(row)
    assert verdict(levels.unpack, [payload], len(row), top) == (NORM, row.tolist())


@pytest.mark.parametrize("odd", [[], [0], [2, 5], [0, 1, 2, 3, 4]])
def test_a_batch_with_some_rows_in_other_layouts(odd):
    rows = np.array([random_levels(123, 9 if i in odd else 1, 0.9, i) for i in range(6)])
    norms = np.full(6, NORM)
    payloads = levels.pack(norms, rows)
    assert payloads == list(map(batch_pack, rows))
    assert unary.misfits(payloads, 123) == odd
    assert unary.unpack(payloads, odd, 123, 9) is not None
    for found, expected in zip(levels.unpack(payloads, 123, 9), (norms, rows), strict=True):
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("d", range(1, 70))
def test_the_longest_unary_payload_fits_its_table(d):
    row = np.zeros(d, np.int32)
    row[:] = -1
    row[: (d - 1) // 2] = 1
    (payload,) = levels.pack(np.array([NORM]), row[None])
    assert payload == batch_pack(row)
    assert verdict(unary.unpack, [payload], [], d, 1) == (NORM, row.tolist())


def test_a_one_cannot_move_from_one_payload_to_the_next():
    good = batch_pack(np.array([-1, -1, 0, -1, 1, -1], np.int32))
    bits = int.from_bytes(good, "little")
    short, long = ((bits ^ 1 << bit).to_bytes(len(good), "little") for bit in (34, 33))
    assert unary.misfits([short, long], 6) == []
    with pytest.raises(ProtocolError):
        levels.unpack([short, long], 6, 9)


@given(
    d=st.integers(1, 90),
    top=st.sampled_from([1, 2, 40, 5000]),
    filled=st.sampled_from([0.05, 0.3, 1.0]),
    flips=st.lists(st.integers(0, 9999), max_size=2),
    reader=st.tuples(st.integers(0, 1), st.integers(0, 1)),
)
def test_all_agree_on_damaged_payloads_and_tighter_limits(d, top, filled, flips, reader):
    row = random_levels(d, top, filled, seed=d)
    payload = bytearray(batch_pack(row))
    with patch.object(blocked, "_BLOCK", 16):
        assert blocked.pack(NORM, row) == payload
        for flip in flips:
            payload[flip // 8 % len(payload)] ^= 1 << flip % 8
        limits = max(1, d - reader[0]), max(1, top >> reader[1])
        expected = verdict(batch.unpack, [bytes(payload)], *limits)
        assert verdict(blocked.unpack, bytes(payload), *limits) == expected
        assert verdict(levels.unpack, [bytes(payload)], *limits) == expected


def test_a_long_payload_is_held_to_its_limits():
    row = np.zeros(20_000, np.int32)
    row[-1] = 5
    payloads = levels.pack(np.array([NORM]), row[None])
    with pytest.raises(ProtocolError, match="beyond the last coordinate"):
        levels.unpack(payloads, 19_999, 5)
    with pytest.raises(ProtocolError, match="level beyond 4"):
        levels.unpack(payloads, 20_000, 4)
