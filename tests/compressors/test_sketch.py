"""The sketch: its statistics on hard vectors, and its bytes against a slow transcription."""

import math
import struct

import numpy as np
import pytest
from scipy.linalg import hadamard

from canita_common import draws
from canita_common.compressors import make_codec
from canita_common.errors import InputError, ProtocolError


def keys(count):
    return draws.keys(0, 0, np.arange(count), 0)


def vector(kind, d):
    x = np.random.default_rng(d).standard_normal(d)
    if kind == "spikes":
        x /= math.sqrt(d)
        x[:2] = 3
    return {"constant": np.ones(d), "tiny": 1e-25 * x, "huge": 1e15 * x}.get(kind, x)


@pytest.mark.parametrize("kind", ["gaussian", "spikes", "constant", "tiny", "huge"])
@pytest.mark.parametrize(
    ("spec", "d", "shapes"),
    [("sketch:2", 5, ()), ("sketch", 300, ()), ("sketch:128", 1500, ((2,), (7, 214)))],
)
def test_it_is_unbiased_and_within_its_variance(spec, d, shapes, kind):
    codec, x, n = make_codec(spec, d, None, shapes), vector(kind, d), 300
    payloads, decoded = codec.encode(np.broadcast_to(x, (n, d)), keys(n))
    assert np.array_equal(codec.decode(payloads[:5], keys(5)), decoded[:5])
    errors = decoded - x
    variance = np.square(errors).sum(1).mean()
    assert variance <= codec.omega * (x @ x)
    assert np.square(errors.mean(0)).sum() < (1 + 5 * math.sqrt(2 / d)) * variance / n
    rest = errors[:, 2:] @ x[2:]  # What a rotation that mixes too little would magnify.
    assert abs(rest.mean()) < 4 * rest.std() / math.sqrt(n)


def test_a_long_vector_takes_a_byte_for_128_coordinates():
    shapes = ((128, 784), (128,), (10, 128), (10,))
    codec, x = make_codec("sketch", 101_770, None, shapes), vector("gaussian", 101_770)
    x[-1418:-1290] = 0
    x[-1290:] *= 30
    (payload,), (decoded,) = codec.encode(x[None], keys(1))
    assert len(payload) == 4 + 7 * 4 + 7 * 114
    assert decoded @ x == pytest.approx(x @ x, rel=0.2)
    assert not decoded[-1418:-1290].any()
    flat = make_codec("sketch", 101_770).encode(x[None], keys(1))[1][0]
    assert np.square(decoded - x).sum() < 0.3 * np.square(flat - x).sum()


def test_the_format():
    codec, key = make_codec("sketch:16", 1000), keys(1)
    (payload,), (decoded,) = codec.encode(vector("gaussian", 1000)[None], key)
    level, magnitude = struct.unpack("<Bf", payload[:5])
    peaks, bits = np.zeros(1024), int.from_bytes(payload[5:], "little")
    for block in range(64):
        place, negative = divmod(bits >> 5 * block & 31, 2)
        peaks[16 * block + place] = -1 if negative else 1
    stream = sum(word << 64 * i for i, word in enumerate(draws.words(key, 0, 32)[0].tolist()))
    first, second = np.reshape([-1 if stream >> i & 1 else 1 for i in range(2048)], (2, -1))
    middle = np.empty(1024)
    middle[draws.words(np.zeros(1, np.uint64), 0, 1024)[0].argsort()] = (
        hadamard(1024) @ peaks * second
    )
    row = (hadamard(1024) @ middle * first).astype(np.float32) * np.float32(magnitude)
    weight = (2 + (level - 1) % 2) * 2.0 ** ((level - 1) // 2 - 80)
    assert np.array_equal(decoded, weight * row[:1000].astype(np.float64))


def test_zeros_faults_and_overflow():
    codec = make_codec("sketch", 50)
    (payload,), decoded = codec.encode(np.zeros((1, 50)), keys(1))
    assert not decoded.any()
    magnitudes = (struct.pack("<f", value) for value in (math.nan, -1, 1e38))
    for bad in (payload[:-1], *(payload[:1] + each + payload[5:] for each in magnitudes)):
        with pytest.raises(ProtocolError):
            codec.decode([bad], keys(1))
    for value in (math.nan, math.inf, 1e200):
        with pytest.raises(OverflowError):
            codec.encode(np.full((1, 50), value), keys(1))


def test_the_block_grows_with_the_dimension():
    sizes = (23_999, 24_000, 95_999, 96_000, 10**6)
    assert [make_codec("sketch", d).spec[7:] for d in sizes] == ["16", "32", "64", "128", "128"]
    assert make_codec("sketch:2x", 10**6).spec == "sketch:64"
    with pytest.raises(InputError, match="power of two"):
        make_codec("sketch:100", 10)
