"""Formats never change: pinned bytes, and plain readers of docs/reference/compressors.md."""

import hashlib
import re
import struct
from pathlib import Path

import numpy as np
import pytest

from canita_common import draws
from canita_common.compressors import make_codec
from tests.compressors.cases import assorted, keys

EXAMPLE = np.array([[3.0, -4.0, 0.0, 0.1, 12.0]])


@pytest.mark.parametrize(
    ("spec", "payload"),
    [
        ("identity", "00 00 40 40 00 00 80 c0 00 00 00 00 cd cc cc 3d 00 00 40 41"),
        ("randk:2", "00 00 40 40 00 00 80 c0"),
        ("natural", "80 81 00 7b 82 02"),
        ("quant:8", "94 01 50 41 74 f0 11"),
        ("quant:1", "94 01 50 41 9f"),
    ],
)
def test_the_documented_examples(spec, payload):
    key = draws.keys(0, 0, np.array([0]), 0)
    assert make_codec(spec, 5).encode(EXAMPLE, key)[0][0].hex(" ") == payload


def test_the_manuals_own_compressor_keeps_the_contract():
    page = (Path(__file__).parents[2] / "docs/reference/compressors.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert "check_compressor(" in code
    exec(code, {})


def digest(spec):
    found = hashlib.sha256()
    for d in (123, 40_000):
        u = draws.shorts(keys(4, round_=1), 0, d) / 32768 - 1
        vectors = np.array([u[0], u[1] * u[1] * u[2] * u[3], u[2] * (u[3] > 0.9), u[3] * 1e-39])
        payloads, values = make_codec(spec, d).encode(vectors, keys(4))
        found.update(b"".join(payloads) + values.astype("<f8").tobytes())
    return found.hexdigest()[:16]


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("identity", "7354f57ef787fe81"),
        ("randk", "2d4cfde437b79d26"),
        ("natural", "ce0c19f23dd385eb"),
        ("quant", "92c068d2901e78fd"),
        ("quant:2:inf", "729a8b99bc8019a1"),
        ("quant:32768:1", "0e41d7e808f928d9"),
    ],
)
def test_payloads_and_values_never_change(spec, expected):
    assert digest(spec) == expected


def read_quant(payload, d, s):
    bits = iter([byte >> i & 1 for byte in payload[4:] for i in range(8)])

    def field(width):
        return sum(next(bits) << i for i in range(width))

    def unary():
        return next(zeros for zeros, bit in enumerate(bits) if bit)

    def numbers(widths):
        lows = [field(width) for width in widths]
        return [low + (unary() << width) for low, width in zip(lows, widths, strict=True)]

    (norm,) = struct.unpack_from("<f", payload)
    k = unary()
    if norm > 0:
        folded = numbers([k] * d)
    else:
        m = field((d - 1).bit_length())
        g = max(0, int(np.log2((d - m) / (m + 1) + 0.5)))
        pairs = numbers([g, k] * m)
        folded = []
        for gap, value in zip(pairs[::2], pairs[1::2], strict=True):
            folded += [0] * gap + [value + 1]
        folded += [0] * (d - len(folded))
    padding = list(bits)
    assert len(padding) < 8
    assert not any(padding)
    return [(-(z + 1) // 2 if z % 2 else z // 2) * (abs(norm) / s) for z in folded]


@pytest.mark.parametrize("s", [1, 3, 12, 500, 2**20])
@pytest.mark.parametrize("d", [1, 16, 123, 1000])
def test_quant_follows_the_manual(d, s):
    payloads, values = make_codec(f"quant:{s}", d).encode(assorted(d), keys(9))
    assert [read_quant(payload, d, s) for payload in payloads] == values.tolist()


def test_natural_follows_the_manual():
    d = 21
    payloads, values = make_codec("natural", d).encode(assorted(d), keys(9))
    for payload, value in zip(payloads, values, strict=True):
        signs = [(-1) ** (payload[d + i // 8] >> i % 8 & 1) for i in range(d)]
        sizes = [2.0 ** (e - 127) if e else 0 for e in payload[:d]]
        assert np.array_equal(np.multiply(signs, sizes), value)


def test_randk_follows_the_manual():
    (payload,), values = make_codec("randk:4", 20).encode(np.arange(1.0, 21)[None], keys(1))
    chosen = sorted(np.argsort(draws.words(keys(1), 0, 20)[0])[:4])
    assert list(struct.unpack("<4f", payload)) == [i + 1 for i in chosen]
    assert values[0].tolist() == [5 * (i + 1) * (i in chosen) for i in range(20)]
