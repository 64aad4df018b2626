"""`check_compressor` passes valid compressors, and names the rule that any other breaks."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from canita.contract.compressor import check_compressor
from canita_common.compressors import make_codec
from canita_common.errors import InputError
from tests.compressors.cases import SPECS


class Half:
    """Sends 2x or nothing, on a draw that both ends make. Its ω is exactly 1."""

    chance = 0.5

    def __init__(self, **changes):
        vars(self).update(changes)

    def omega(self, d):
        return 1 / self.chance - 1

    def encode(self, x, rng):
        return x.tobytes() if rng.random() < self.chance else b""

    def decode(self, payload, d, rng):
        return np.frombuffer(payload) / self.chance if rng.random() < self.chance else np.zeros(d)


class Exact(Half):
    """Sends `change(x, rng)` as it is, and declares ω = 0."""

    chance = 1

    def change(self, x, rng):
        return x

    def encode(self, x, rng):
        return self.change(x, rng).astype(float).tobytes()

    def decode(self, payload, d, rng):
        return np.frombuffer(payload)


class KeepsTheScale(Exact):
    def encode(self, x, rng):
        self.scale = np.abs(x).max() or 1
        return (x / self.scale).tobytes()

    def decode(self, payload, d, rng):
        return np.frombuffer(payload) * self.scale


def unbiased(change, omega):
    return Exact(change=change, omega=lambda d: omega(d) if callable(omega) else omega)


def contractive(change, contraction):
    return Exact(change=change, omega=None, contraction=contraction)


def top_one(x, rng):
    return x * (np.arange(len(x)) == np.abs(x).argmax())


def noisy(x, rng):
    """Its ω is 1/4."""
    return x * (1 + 0.5 * rng.standard_normal(len(x)))


def one_bit(x, rng):
    """Only a vector with one large coordinate reaches its ω of d − 1."""
    largest = np.abs(x).max()
    return np.where(rng.uniform(-largest, largest, len(x)) < x, largest, -largest)


def overflow(x, rng):
    raise OverflowError("too large")


def refuse_above(limit):
    return Exact(change=lambda x, rng: x if np.abs(x).max() < limit else overflow(x, rng))


@pytest.mark.parametrize("spec", [*SPECS, "randk:1", "randk:20", "topk:1", "quant:4x"])
def test_the_built_in_compressors_pass(spec):
    check_compressor(spec)


def test_the_example_passes_in_one_call_without_pytest():
    script = (
        "import sys, canita; canita.check_compressor('my_compressor:OneBit');"
        "assert 'pytest' not in sys.modules"
    )
    examples = Path(__file__).parents[2] / "examples"
    subprocess.run([sys.executable, "-B", "-c", script], cwd=examples, check=True, timeout=120)


VALID = {
    "tight": Half(),
    "almost never sends": Half(chance=1e-5),
    "almost always sends": Half(chance=0.9995),
    "rarely exact": contractive(lambda x, rng: x * (rng.random() < 5e-4), lambda d: 5e-4),
    "rounds to float32": Exact(change=lambda x, rng: x.astype(np.float32)),
    "has a largest value": refuse_above(1e25),
    "top one": contractive(top_one, lambda d: 1 / d),
}


@pytest.mark.parametrize("name", VALID)
def test_a_valid_compressor_passes(name):
    check_compressor(VALID[name], dimensions=[5])


BROKEN = [
    ("interface", "lacks decode", Half(decode=None)),
    ("interface", "lacks omega and contraction", Half(omega=None)),
    ("interface", "returned -1", Half(omega=lambda d: -1)),
    ("valid output", "must return bytes", Half(encode=lambda x, rng: x)),
    ("valid output", r"shape \(4,\)", Exact(change=lambda x, rng: x[1:])),
    ("valid output", "zero vector.*NaN", Exact(change=lambda x, rng: x / x.any())),
    ("valid output", "near 1e-300.*NaN", Exact(change=lambda x, _: x / (x @ x or not x.any()))),
    ("valid output", "too large", refuse_above(1e5)),
    ("input unchanged", "x.copy", Exact(change=lambda x, rng: np.multiply(x, 2, out=x) / 2)),
    ("zero", "special case", Exact(change=lambda x, rng: x + 1e-20)),
    ("determinism", "only from rng", unbiased(lambda x, _: noisy(x, np.random.default_rng()), 1)),
    ("round trip", "in the payload", KeepsTheScale()),
    ("unbiasedness", "declare contraction", unbiased(top_one, lambda d: d)),
    ("unbiasedness", "averages", unbiased(lambda x, rng: 0.999 * x, 100)),
    ("unbiasedness", "averages", unbiased(lambda x, rng: 1.05 * noisy(x, rng), 0.3)),
    ("unbiasedness", "near 1e8", unbiased(lambda x, rng: noisy(x.clip(-1e3, 1e3), rng), 1)),
    ("variance", "larger ω", Half(omega=lambda d: 0.97)),
    ("variance", "is 0.225", unbiased(noisy, 0.225)),
    ("variance", "is 3.8", unbiased(one_bit, 3.8)),
    ("variance", "near 1e-8", unbiased(lambda x, rng: x + x.any() * rng.normal(0, 1e-4, 5), 1)),
    ("contraction", "smaller a", contractive(top_one, lambda d: 1.01 / d)),
    ("contraction", "scale the result", contractive(lambda x, rng: 3 * x, lambda d: 0.1)),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("rule", "detail", "compressor"), BROKEN)
def test_a_broken_rule_is_named(rule, detail, compressor):
    with pytest.raises(AssertionError, match=f"breaks the rule '{rule}' at d = 5.*{detail}"):
        check_compressor(compressor, dimensions=[5])


def test_a_fault_at_one_default_dimension_is_found():
    short = contractive(lambda x, rng: x * (np.arange(len(x)) < 256), lambda d: 1)
    with pytest.raises(AssertionError, match="'contraction' at d = 300"):
        check_compressor(short)


@pytest.mark.parametrize("spec", ["randk", "natural", "quant", "quant:1:inf", "quant:3:1"])
def test_an_understated_omega_of_a_built_in_compressor_is_found(spec, monkeypatch):
    codec = make_codec(spec, 300)
    monkeypatch.setattr(codec, "omega", 0.9 * codec.omega)
    with pytest.raises(AssertionError, match="'variance'"):
        check_compressor(spec, dimensions=[300])


def test_a_bias_of_two_percent_is_found_despite_the_noise(monkeypatch):
    codec = make_codec("randk:10", 20)  # Its ω is 1. A built-in one is quick enough for this test.
    spread = codec._spread
    monkeypatch.setattr(codec, "_spread", lambda values, *rest: spread(0.98 * values, *rest))
    with pytest.raises(AssertionError, match=r"'unbiasedness'.*averages 0\.9[78]\d* times x"):
        check_compressor("randk:10", dimensions=[20])


@pytest.mark.parametrize(
    ("compressor", "dimensions", "message"),
    [
        ("quant:0", None, "S must be"),
        ("absent:Thing", None, "no module absent"),
        (Half, None, r"Pass an instance: Half\(\)"),
        ("topk:5000", None, "dimensions="),
        ("topk:9", [8, 9], "Choose K from 1 to 8"),
        *[(Half(), sizes, "dimensions must") for sizes in ([], [0], [math.pi])],
    ],
)
def test_bad_arguments_are_no_verdict(compressor, dimensions, message):
    with pytest.raises(InputError, match=message):
        check_compressor(compressor, dimensions=dimensions)
