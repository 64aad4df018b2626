import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from canita_common.arrays import BLOCK
from canita_common.compressors import make_codec
from canita_common.compressors.batches import FLOAT32_MAX
from tests.compressors.cases import SPECS, assorted, keys

pytestmark = pytest.mark.filterwarnings("error")


def round_trip(codec, vectors):
    payloads, values = codec.encode(vectors, keys(len(vectors)))
    assert values.shape == vectors.shape
    assert values.dtype == np.float64
    assert np.isfinite(values).all()
    assert all(type(p) is bytes and 0 < len(p) <= codec.max_payload for p in payloads)
    assert codec.decode(payloads, keys(len(vectors))).tobytes() == values.tobytes()
    assert not values[vectors == 0].any()
    assert (np.sign(values) * np.sign(vectors) >= 0).all()
    return payloads, values


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("d", [1, 2, 8, 123, BLOCK // 4 + 1, 2 * BLOCK + 3])
def test_a_row_does_not_depend_on_its_batch(spec, d):
    codec, vectors = make_codec(spec, d), assorted(d)
    payloads, values = round_trip(codec, vectors)
    assert np.array_equal(vectors, assorted(d))
    assert round_trip(codec, np.asfortranarray(vectors))[0] == payloads
    for row, key in enumerate(keys(len(vectors))[:, None]):
        alone, value = codec.encode(vectors[row : row + 1], key)
        assert alone == [payloads[row]]
        assert value.tobytes() == codec.decode(alone, key).tobytes() == values[row].tobytes()


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("d", [1, 123, 300])
def test_expecting_keys_changes_no_result(spec, d):
    codec, vectors = make_codec(spec, d), assorted(d)
    payloads, values = round_trip(codec, vectors)
    for expected in keys(2 * len(vectors))[::-1], keys(len(vectors))[1:]:
        ready = codec.expecting(expected)
        for _ in range(2):
            again, same = round_trip(ready, vectors)
            assert again == payloads
            assert same.tobytes() == values.tobytes()


@pytest.mark.parametrize("spec", SPECS)
@given(
    arrays(
        np.float64,
        st.tuples(st.integers(1, 5), st.integers(1, 70)),
        elements=st.floats(-1e36, 1e36) | st.floats(-3, 3) | st.just(0.0),
    )
)
def test_any_batch_round_trips(spec, vectors):
    round_trip(make_codec(spec, vectors.shape[1]), vectors)


@pytest.mark.parametrize("spec", SPECS)
def test_an_empty_batch(spec):
    assert round_trip(make_codec(spec, 9), np.empty((0, 9)))[0] == []


@pytest.mark.parametrize("spec", SPECS)
def test_the_largest_and_smallest_values(spec):
    round_trip(make_codec(spec, 1), np.array([[FLOAT32_MAX], [-FLOAT32_MAX], [5e-324], [-0.0]]))


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 3.5e38, -1e308])
def test_a_value_beyond_the_format_overflows(spec, value):
    vectors = np.ones((3, 9))
    vectors[1, 4] = value
    with pytest.raises(OverflowError, match="too large"):
        make_codec(spec, 9).encode(vectors, keys(3))


def test_quant_overflows_when_only_the_norm_is_too_large():
    with pytest.raises(OverflowError):
        make_codec("quant", 4).encode(np.full((1, 4), 2e38), keys(1))


@pytest.mark.parametrize("d", [1, 7, 8, 123])
def test_fixed_sizes(d):
    for spec, size in [
        ("identity", 4 * d),
        ("randk", 4 * max(1, d // 4)),
        ("natural", math.ceil(9 * d / 8)),
    ]:
        assert {len(p) for p in round_trip(make_codec(spec, d), assorted(d))[0]} == {size}


@pytest.mark.parametrize(("s", "p"), [(1, 1), (7, 2), (100, 3.5), (2**20, math.inf)])
@pytest.mark.parametrize("d", [50, 2 * BLOCK + 3])
def test_quant_gives_a_neighbouring_multiple_of_the_step(s, p, d):
    vectors = assorted(d)[[0, 2, 4, 5, 6]]
    payloads, values = round_trip(make_codec(f"quant:{s}:{p}", d), vectors)
    for x, payload, value in zip(vectors, payloads, values, strict=True):
        norm = abs(float(np.frombuffer(payload, "<f4", 1)[0]))
        assert -1e-12 < norm / np.linalg.norm(x, p) - 1 < 2**-23
        levels = value * s / norm
        assert np.allclose(levels, np.round(levels), rtol=0, atol=1e-8)
        assert (np.abs(value - x) <= norm / s).all()


def test_natural_gives_a_neighbouring_power_of_two():
    vectors = assorted(2 * BLOCK + 3)[[0, 6]]
    values = round_trip(make_codec("natural", vectors.shape[1]), vectors)[1]
    assert (np.abs(np.frexp(values)[0]) == 0.5).all()
    assert (np.abs(np.log2(values / vectors)) < 1).all()
