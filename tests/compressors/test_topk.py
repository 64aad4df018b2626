import math
import struct

import numpy as np
import pytest

from canita_common.compressors import is_plugin, is_unbiased, make_codec
from canita_common.errors import InputError, ProtocolError
from tests.compressors.cases import assorted, keys

pytestmark = pytest.mark.filterwarnings("error")


def write(d, positions, values):
    """A plain writer, from docs/reference/compressors.md."""
    k = len(positions)
    size, w = min([(d, 0)] + [(k * (w + 1) + ((d - 1) >> w), w) for w in range(1, 30)])
    bits = 0
    for i, p in enumerate(positions):
        bits |= p % 2**w << i * w
        bits |= 1 << (k * w + (p >> w) + i if w else p)
    return struct.pack(f"<{k}f", *values) + bits.to_bytes(math.ceil(size / 8), "little")


@pytest.mark.parametrize(
    ("spec", "d", "k"),
    [
        ("topk", 123, 30),
        ("topk", 3, 1),
        ("topk:7", 123, 7),
        ("topk:1%", 1999, 19),
        ("topk:1%", 50, 1),
        ("topk:29%", 100, 29),  # 0.29 * 100 is below 29 in floating point
        ("topk:.25%", 4000, 10),
        ("topk:100%", 9, 9),
    ],
)
def test_k_is_a_count_or_a_share(spec, d, k):
    codec = make_codec(spec, d)
    assert (codec.spec, codec.omega, codec.contraction) == (f"topk:{k}", None, k / d)
    assert not is_unbiased(spec)


def test_k_cannot_exceed_the_dimension():
    with pytest.raises(InputError, match="Choose K from 1 to 10"):
        make_codec("topk:11", 10)


def test_a_name_after_topk_is_a_class_in_the_users_module():
    assert is_plugin("topk:Mine")
    with pytest.raises(InputError, match="pass --compressor topk:Mine"):
        make_codec("topk:Mine", 10)


@pytest.mark.parametrize("d", [1, 2, 17, 123, 1000])
@pytest.mark.parametrize("spec", ["topk:1", "topk:3%", "topk", "topk:40%", "topk:100%"])
def test_it_follows_the_manual(spec, d):
    codec = make_codec(spec, d)
    rng = np.random.default_rng(d)
    tied_as_float32 = rng.integers(-3, 4, (3, d)) * (1 + 1e-10 * rng.random((3, d)))
    vectors = np.concatenate((assorted(d), tied_as_float32))
    payloads, values = codec.encode(vectors, keys(len(vectors)))
    for x, payload, value in zip(vectors.astype(np.float32), payloads, values, strict=True):
        kept = sorted(sorted(range(d), key=lambda j: (-abs(x[j]), j))[: codec.kept])
        assert payload == write(d, kept, x[kept])
        assert np.array_equal(value, np.where(np.isin(range(d), kept), x, 0))


@pytest.mark.parametrize(("d", "k"), [(123, 30), (123, 1), (10**4, 100), (10**7, 10**5), (99, 50)])
def test_a_position_costs_within_a_bit_of_its_entropy(d, k):
    entropy = (math.lgamma(d + 1) - math.lgamma(k + 1) - math.lgamma(d - k + 1)) / math.log(2)
    assert 8 * make_codec(f"topk:{k}", d).max_payload - 32 * k <= entropy + k + 8


@pytest.mark.parametrize(("d", "k"), [(1, 1), (5, 2), (8, 3), (11, 1), (13, 2), (16, 3)])
def test_each_set_of_positions_has_one_code_and_all_else_is_refused(d, k):
    codec, found = make_codec(f"topk:{k}", d), []
    size = codec.max_payload - 4 * k
    for code in range(min(256**size, 2**13)):
        payload = struct.pack("<f", 1) * k + code.to_bytes(size, "little")
        try:
            (values,) = codec.decode([payload], keys(1))
        except ProtocolError:
            continue
        found.append(tuple(np.flatnonzero(values)))
    assert len(found) == len(set(found)) == math.comb(d, k)


@pytest.mark.parametrize("d", [8, 64])
def test_a_position_cannot_move_from_one_payload_to_the_next(d):
    codec, good = make_codec("topk:3", d), write(d, [0, 1, 5], [1, 1, 1])
    bits = int.from_bytes(good, "little")
    last = 1 << bits.bit_length() - 1
    fewer, more = ((bits ^ bit).to_bytes(len(good), "little") for bit in (last, last << 1))
    for pair in ([fewer, more], [more, fewer]):
        with pytest.raises(ProtocolError):
            codec.decode(pair, keys(2))
