"""Users' own compressors: loading them, the adapter's checks, and the example."""

import math
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from canita_common import plugins
from canita_common.compressors import (
    check_spec,
    is_plugin,
    is_unbiased,
    load_compressor,
    make_codec,
)
from canita_common.compressors.custom import METHODS
from canita_common.errors import InputError, ProtocolError, RunError
from tests.compressors.cases import assorted, keys


class Dither:
    """Needs the same draws at both ends."""

    def omega(self, d):
        return 0

    def encode(self, x, rng):
        x += rng.random(len(x))
        return x.tobytes()

    def decode(self, payload, d, rng):
        return np.frombuffer(payload) - rng.random(d)


def codec_with(**methods):
    compressor = Dither()
    vars(compressor).update(methods)
    return make_codec("mine:Dither", 3, compressor)


def fail(*arguments):
    raise KeyError("oops")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in ("mine", "my_compressor"):
        sys.modules.pop(name, None)


def test_both_calls_get_the_same_draws_and_the_input_is_left_alone():
    codec, vectors = codec_with(), np.ones((2, 3))
    payloads, values = codec.encode(vectors, keys(2))
    assert payloads[0] != payloads[1]
    assert (vectors == 1).all()
    assert np.allclose(values, 1)
    assert np.array_equal(codec.decode(payloads, keys(2)), values)
    assert codec.paper_bits == 0


@pytest.mark.parametrize("method", ["omega", "paper_bits"])
@pytest.mark.parametrize("answer", [-1, math.nan, math.inf, None, "1"])
def test_a_bad_constant_is_named(method, answer):
    with pytest.raises(InputError, match=rf"{method}\(3\) of the compressor mine:Dither returned"):
        codec_with(**{method: lambda d: answer})


def test_it_is_unbiased_if_it_has_omega_and_else_contractive():
    both = codec_with(omega=lambda d: d, contraction=fail)
    assert (both.omega, both.contraction) == (3, 1 / 4)
    biased = codec_with(omega=None, contraction=lambda d: 1 / d)
    assert (biased.omega, biased.contraction) == (None, 1 / 3)
    assert is_unbiased("mine:Dither", Dither())
    assert not is_unbiased("mine:Biased", SimpleNamespace(contraction=fail))
    assert all(map(is_unbiased, ["identity", "randk", "natural", "quant:4x"]))
    with pytest.raises(InputError, match="pass --compressor mine:Dither"):
        is_unbiased("mine:Dither")


@pytest.mark.parametrize("answer", [0, 1.01, math.nan, None])
def test_a_bad_contraction_is_named(answer):
    with pytest.raises(InputError, match=r"contraction\(3\) .* above 0 and at most 1"):
        codec_with(omega=None, contraction=lambda d: answer)


def test_it_needs_one_of_the_two_bounds(folder):
    with pytest.raises(InputError, match="lacks omega and contraction"):
        codec_with(omega=None)
    (folder / "mine.py").write_text("class Thing:\n encode = decode = print")
    with pytest.raises(InputError, match="mine:Thing lacks omega and contraction"):
        load_compressor("mine:Thing")


def test_errors_name_the_users_file_and_line(folder):
    lines = [
        "import numpy as np",
        "def helper(x): return np.linalg.inv(x)",
        "class Thing:",
        "    def omega(self, d): return 1",
        "    def encode(self, x, rng): return helper(x)",
        "    def decode(self, payload, d, rng): return [1.0]",
    ]
    (folder / "mine.py").write_text("\n".join(lines))
    codec = make_codec("mine:Thing", 3, load_compressor("mine:Thing"))
    with pytest.raises(RunError, match=r"LinAlgError.*\(mine.py, line 2\)"):
        codec.encode(np.ones((1, 3)), keys(1))
    with pytest.raises(ProtocolError, match=r"shape \(1,\) \(mine.py, line 6\)"):
        codec.decode([b""], keys(1))


def test_an_exception_in_omega_is_named():
    with pytest.raises(InputError, match="KeyError: 'oops'"):
        codec_with(omega=fail)


@pytest.mark.parametrize(
    ("encode", "message"),
    [
        (fail, "raised KeyError"),
        (lambda x, rng: x, "returned ndarray"),
        (lambda x, rng: bytes(2000), "2,000 bytes"),
    ],
)
def test_a_bad_encode_is_named(encode, message):
    with pytest.raises(RunError, match=message):
        codec_with(encode=encode).encode(np.ones((1, 3)), keys(1))


@pytest.mark.parametrize(
    ("decode", "message"),
    [
        (fail, "raised KeyError"),
        (lambda *_: None, "must return real numbers"),
        (lambda *_: np.ones(4), r"shape \(4,\)"),
        (lambda *_: np.ones(3, complex), "complex"),
        (lambda *_: [0, 1, math.nan], "NaN"),
    ],
)
def test_a_bad_decode_blames_a_peer_only_for_a_peers_payload(decode, message):
    codec = codec_with(decode=decode)
    with pytest.raises(ProtocolError, match=message):
        codec.decode([b"x"], keys(1))
    with pytest.raises(RunError, match=message) as caught:
        codec.encode(np.ones((1, 3)), keys(1))
    assert not isinstance(caught.value, ProtocolError)


def test_user_code_sees_no_over_long_payload_and_no_nan():
    codec = codec_with(encode=fail, decode=fail)
    with pytest.raises(ProtocolError, match="more than"):
        codec.decode([bytes(codec.max_payload + 1)], keys(1))
    with pytest.raises(OverflowError):
        codec.encode(np.full((1, 3), math.nan), keys(1))


def test_a_spec_alone_never_imports(folder, monkeypatch):
    (folder / "mine.py").write_text("")
    monkeypatch.syspath_prepend(folder)
    assert is_plugin("mine:Thing")
    check_spec("mine:Thing")
    with pytest.raises(InputError, match="pass --compressor mine:Thing"):
        make_codec("mine:Thing", 3)
    assert "mine" not in sys.modules


@pytest.mark.parametrize("name", ["Thing", "thing"])
def test_load_takes_a_class_or_an_instance_from_the_current_folder(folder, name):
    (folder / "mine.py").write_text("class Thing:\n def go(self): return 5\nthing = Thing()")
    assert plugins.load(f"mine:{name}", ["go"]).go() == 5


@pytest.mark.parametrize(
    ("spec", "source", "message"),
    [
        ("mine", "", "not of the form module:name"),
        ("mine.py:Thing", "", "not of the form module:name"),
        ("absent.part:Thing", "", "there is no module absent.part"),
        ("mine:Thing", "", "defines nothing called Thing"),
        ("mine:Thing", "import absent", "importing mine raised ModuleNotFoundError"),
        ("mine:Thing", "def (", "SyntaxError.*line 1"),
        ("mine:Thing", "raise SystemExit(3)", "SystemExit: 3"),
        ("mine:Thing", "class Thing:\n def __init__(self, k): pass", "needs no arguments"),
        ("mine:Thing", "class Thing:\n go = 1", "lacks go"),
    ],
)
def test_load_says_what_is_wrong(folder, spec, source, message):
    (folder / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        plugins.load(spec, ["go"])


def test_the_example(folder, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "examples")
    spec = "my_compressor:OneBit"
    codec = make_codec(spec, 10, plugins.load(spec, METHODS))
    assert (codec.omega, codec.paper_bits) == (9, 74)

    payloads, _ = codec.encode(assorted(10), keys(9))
    assert {len(payload) for payload in payloads} == {10}
    with pytest.raises(ProtocolError, match="9 bytes"):
        codec.decode([payloads[0][:-1]], keys(1))
