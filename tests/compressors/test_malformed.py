"""A decoder returns finite numbers or raises ProtocolError, whatever it is given."""

import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from canita_common.compressors import make_codec
from canita_common.errors import ProtocolError
from tests.compressors.cases import SPECS, assorted, keys

pytestmark = pytest.mark.filterwarnings("error")


def refused(codec, payload):
    """Decode alone and between good payloads, which it must not disturb."""
    good, values = codec.encode(assorted(codec.dimension)[:2], keys(3)[::2])
    try:
        (alone,) = codec.decode([payload], keys(3)[1:2])
    except ProtocolError:
        with pytest.raises(ProtocolError):
            codec.decode([good[0], payload, good[1]], keys(3))
        return True
    assert np.isfinite(alone).all()
    batch = codec.decode([good[0], payload, good[1]], keys(3))
    assert np.array_equal(batch, [values[0], alone, values[1]])
    return False


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("d", [1, 21])
def test_truncated_and_extended_payloads_are_refused(spec, d):
    codec = make_codec(spec, d)
    for payload in codec.encode(assorted(d)[:6], keys(6))[0]:
        cut = [payload[:size] for size in range(len(payload))]
        for bad in [*cut, payload + b"\0", payload + b"\1", payload + b"\xff", payload * 2]:
            with pytest.raises(ProtocolError):
                codec.decode([bad], keys(1))


@pytest.mark.parametrize("spec", SPECS)
@given(d=st.integers(1, 40), payload=st.binary(max_size=50))
def test_arbitrary_bytes(spec, d, payload):
    refused(make_codec(spec, d), payload)


@pytest.mark.parametrize("spec", SPECS)
@given(
    d=st.integers(1, 70),
    row=st.integers(0, 5),
    changes=st.lists(st.tuples(st.integers(0, 999), st.integers(1, 255)), min_size=1, max_size=3),
)
def test_damaged_payloads(spec, d, row, changes):
    codec = make_codec(spec, d)
    payload = bytearray(codec.encode(assorted(d)[row : row + 1], keys(1))[0][0])
    for place, flips in changes:
        payload[place % len(payload)] ^= flips
    refused(codec, bytes(payload))


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_every_short_tail_after_a_valid_quant_norm(d):
    codec, accepted = make_codec("quant:2", d), 0
    for norm in (1.0, -1.0):
        for tail in range(1, 2**12):
            payload = struct.pack("<fH", norm, tail).removesuffix(b"\0")
            try:
                values = codec.decode([payload], keys(1))
            except ProtocolError:
                continue
            accepted += 1
            assert set(values[0]) <= {level / 2 for level in range(-3, 4)}
    assert accepted > 5


@pytest.mark.parametrize("spec", ["identity", "randk:1", "quant", "topk"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_refused(spec, value):
    codec = make_codec(spec, 1)
    (payload,), _ = codec.encode(np.ones((1, 1)), keys(1))
    assert refused(codec, struct.pack("<f", value) + payload[4:])


def test_natural_refuses_bits_in_its_padding():
    assert not refused(make_codec("natural", 1), b"\x7f\x01")
    assert refused(make_codec("natural", 1), b"\x7f\x02")


def test_quant_refuses_a_level_beyond_s_plus_one():
    (payload,), _ = make_codec("quant:4:inf", 4).encode(np.ones((1, 4)), keys(1))
    with pytest.raises(ProtocolError, match="level beyond 3"):
        make_codec("quant:2:inf", 4).decode([payload], keys(1))


def test_quant_refuses_a_place_beyond_d():
    (payload,), _ = make_codec("quant:1", 124).encode(np.eye(124)[-1:], keys(1))
    with pytest.raises(ProtocolError, match="beyond the last coordinate"):
        make_codec("quant:1", 123).decode([payload], keys(1))


@pytest.mark.parametrize("spec", ["identity", "randk", "natural", "quant", "topk"])
@pytest.mark.parametrize(
    "payload", [b"", struct.pack("<fB", 1, 255), struct.pack("<fI", -1, 2**27 - 1), bytes(999)]
)
def test_a_bad_payload_is_refused_before_memory_is_taken_for_d(spec, payload):
    codec = make_codec(spec, 2**26)
    tracemalloc.start()
    try:
        with pytest.raises(ProtocolError):
            codec.decode([payload], keys(1))
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
