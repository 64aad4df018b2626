import subprocess
import sys

import pytest

from canita_common.compressors import check_spec, is_plugin, make_codec
from canita_common.errors import InputError


@pytest.mark.parametrize(
    ("spec", "d", "full", "omega", "bits"),
    [
        ("identity", 123, "identity", 0, 32 * 123),
        ("randk", 123, "randk:30", 3.1, 32 * 30),
        ("randk", 3, "randk:1", 2, 32),
        ("randk:123", 123, "randk:123", 0, 32 * 123),
        ("natural", 123, "natural", 1 / 8, 9 * 123),
        ("quant", 123, "quant:12:2", 123 / 576, 2.8 * 123 + 32),
        ("quant", 121, "quant:11:2", 1 / 4, 2.8 * 121 + 32),
        ("quant:11:2.0", 121, "quant:11:2", 1 / 4, 2.8 * 121 + 32),
        ("quant:100:1", 100, "quant:100:1", 1 / 4, 332),
        ("quant:1:Inf", 9, "quant:1:inf", 1, 59),
    ],
)
def test_defaults_omega_and_bits(spec, d, full, omega, bits):
    check_spec(spec)
    assert not is_plugin(spec)
    codec = make_codec(spec, d)
    assert codec.spec == make_codec(full, d).spec == full
    assert (codec.omega, codec.paper_bits) == pytest.approx((omega, bits))


@pytest.mark.parametrize(
    "spec",
    [
        *["", "best", "best:3", "Quant", "natural:x", "identity:", "randk:", "randk:0", "randk:-1"],
        *["randk:0.5", "randk:1:2", "quant:x", "quant:0", "quant:1048577", "quant:²", "quant::2"],
        *["quant:4:0.9", "quant:4:nan", "quant:4:", "quant:4:2:1", "a/b.py:C", ":C", "a:b:c"],
        *["topk:", "topk:0", "topk:0%", "topk:101%", "topk:%", "topk:0.5", "topk:1:2", "topk:4x"],
        pytest.param("quant:" + "9" * 5000, id="long"),
    ],
)
def test_a_bad_spec_lists_the_forms(spec):
    for call in (check_spec, lambda spec: make_codec(spec, 10)):
        with pytest.raises(InputError, match=r"identity, randk\[:K\], natural, quant"):
            call(spec)


def test_k_cannot_exceed_the_dimension():
    with pytest.raises(InputError, match="Choose K from 1 to 10"):
        make_codec("randk:11", 10)


@pytest.mark.parametrize("d", [0, 2**26 + 1])
def test_the_dimension_is_limited(d):
    with pytest.raises(InputError, match="dimension"):
        make_codec("quant", d)


def test_importing_the_compressors_needs_only_numpy():
    code = "import sys, canita_common.compressors; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in modules
    assert not {"scipy", "grpc", "numpy.random"} & set(modules)
