"""How many bytes quant takes."""

import math

import numpy as np
import pytest
from scipy.special import expit
from sklearn.datasets import load_svmlight_file

from canita_common.compressors import make_codec
from tests.compressors.cases import keys


@pytest.mark.parametrize("name", ["a9a", "mushrooms", "w8a"])
def test_real_messages_average_at_most_the_papers_bits(data_file, name):
    rows, labels = load_svmlight_file(str(data_file(name)))
    labels = np.where(labels == labels.max(), 1.0, -1.0)
    shards = [(rows[part], labels[part]) for part in np.array_split(np.arange(len(labels)), 20)]
    d = rows.shape[1]
    codec, x, shifts, bits = make_codec("quant", d), np.zeros(d), np.zeros((20, d)), []
    for round_ in range(40):  # DIANA, whose messages are differences from the shifts too
        gradients = np.array([a.T @ (-b * expit(-b * (a @ x))) / len(b) for a, b in shards])
        payloads, messages = codec.encode(gradients - shifts, keys(20, round_))
        x -= 0.25 * (shifts + messages).mean(axis=0)
        shifts += messages / (1 + codec.omega)
        bits.append(8 * np.mean([len(p) for p in payloads]))
    assert max(bits) <= 2.8 * d + 32


@pytest.mark.parametrize("spec", ["quant:2", "quant:16", "quant", "quant:256", "quant:32768"])
def test_normal_vectors_take_little_more_than_their_entropy(spec):
    d = 4096
    vectors = np.random.default_rng(0).standard_normal((50, d))
    codec = make_codec(spec, d)
    payloads, values = codec.encode(vectors, keys(50))
    levels = np.round(values * codec.levels / np.linalg.norm(vectors, axis=1, keepdims=True))
    shares = np.unique(levels, return_counts=True)[1] / levels.size
    entropy = -d * shares @ np.log2(shares)
    assert 8 * np.mean([len(p) for p in payloads]) < 1.15 * entropy + 64


@pytest.mark.parametrize("d", [300, 62_061, 1_000_000])
@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_sparse_vector_pays_only_for_its_non_zeros(d, count):
    x = np.zeros((1, d))
    x[0, np.random.default_rng(0).choice(d, count, replace=False)] = -1
    (payload,), values = make_codec("quant:1:inf", d).encode(x, keys(1))
    assert np.array_equal(values, x)
    assert len(payload) <= 8 + (math.log2(math.comb(d, count)) + 2 * count) / 8
