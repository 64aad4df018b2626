"""What `check_compressor` leaves out: a tight ω, no bias at the extremes, and independence."""

import math

import numpy as np
import pytest
from scipy import optimize

from canita_common import draws
from canita_common.compressors import make_codec
from tests.compressors.cases import keys, samples

NORMAL = np.random.default_rng(0).standard_normal(24)


def assert_unbiased(values, x):
    error = values.std(axis=0) / math.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - x) <= 4.5 * error + 1e-6 * np.abs(x)).all()


def assert_within(values, x, omega):
    ratios = ((values - x) ** 2).sum(axis=1) / (x @ x)
    assert ratios.mean() <= omega * (1 + 1e-6) + 4.5 * ratios.std() / math.sqrt(len(ratios))


@pytest.mark.parametrize(
    ("spec", "x"),
    [
        ("randk", np.arange(64.0)),
        ("natural", np.full(64, 4 / 3)),
        ("quant", np.r_[np.full(40, 0.5), np.full(24, 1.5)]),
        ("quant:2", np.ones(64)),
        ("quant:12", np.ones(64)),
        ("quant:8:1", np.ones(64)),
        ("quant:3:1.5", np.ones(64)),
        ("quant:1:2.5", np.ones(64)),
        ("quant:1:inf", np.r_[1, np.full(63, 1 / 9)]),
        ("quant:4:inf", np.r_[4, np.full(63, 0.31)]),
    ],
)
def test_omega_is_reached_so_that_understating_it_fails(spec, x):
    codec = make_codec(spec, 64)
    values = samples(codec, x, 4000)
    assert_within(values, x, codec.omega)
    with pytest.raises(AssertionError):
        assert_within(values, x, 0.95 * codec.omega)


def exact_ratio(x, s, p):
    """E‖C(x) − x‖²/‖x‖² for each row, from the definition of (p,s)-quantisation."""
    t = s * x / np.linalg.norm(x, p, axis=-1, keepdims=True)
    return (t % 1 * (1 - t % 1)).sum(axis=-1) / (t * t).sum(axis=-1)


@pytest.mark.parametrize("p", [1, 1.5, 2, 2.1, 3, 6, 40, math.inf])
@pytest.mark.parametrize("s", [1, 2, 5, 12, 50])
def test_quant_omega_against_a_search_for_the_worst_vector(s, p):
    d = 123
    sizes = np.geomspace(1e-3, 1, 200)[:, None]
    candidates = np.concatenate(
        [np.where(np.arange(d) < large, 1, sizes) for large in (1, 2, 3, 5, 10, 20, 40, 60, 90)]
    )
    worst = exact_ratio(candidates, s, p).max()
    assert 0.75 <= worst / make_codec(f"quant:{s}:{p}", d).omega <= 1


@pytest.mark.parametrize(("d", "s", "p"), [(2, 1, 3), (3, 2, 1), (4, 1, 2.5), (5, 1, math.inf)])
def test_no_small_vector_exceeds_quant_omega(d, s, p):
    found = optimize.differential_evolution(
        lambda x: -exact_ratio(x.T, s, p),
        [(1e-6, 1)] * d,
        seed=0,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    assert 0 < -found.fun <= make_codec(f"quant:{s}:{p}", d).omega


@pytest.mark.parametrize("spec", ["randk:3", "natural", "quant"])
def test_values_below_the_range_of_float32_are_unbiased(spec):
    smallest = 2.0**-126 if spec == "natural" else 2.0**-149
    x = np.array([0.3, -0.02, 0.0, 0.55]) * smallest
    values = samples(make_codec(spec, 4), x, 20_000)
    assert_unbiased(values / smallest, x / smallest)


@pytest.mark.parametrize("spec", ["natural", "quant:1:inf"])
def test_a_probability_below_16_bits_is_honoured(spec):
    # Rounding up has a chance of 2⁻¹⁷. Sixteen bits alone would give 0 or twice that.
    x = np.full(4096, 2.0**-17) + (spec == "natural")
    x[0] = 1
    codec, count = make_codec(spec, 4096), 0
    for round_ in range(16):
        values = codec.encode(np.tile(x, (256, 1)), keys(256, round_))[1]
        count += np.count_nonzero(values > x)
    assert 128 - 50 < count < 128 + 50


def test_natural_is_unbiased_at_the_largest_exponent():
    x = np.array([1.25, -1.9999998, 2.0]) * 2.0**127
    assert_unbiased(samples(make_codec("natural", 3), x, 4000)[:, ::2], x[::2])


@pytest.mark.parametrize("spec", ["randk", "natural", "quant"])
def test_the_mean_of_n_clients_has_an_nth_of_the_variance(spec):
    codec, x, n = make_codec(spec, len(NORMAL)), NORMAL, 20
    batch = np.tile(x, (n, 1))
    errors = [codec.encode(batch, keys(n, round_))[1] - x for round_ in range(300)]
    assert np.mean(np.mean(errors, axis=1) ** 2) == pytest.approx(
        np.mean(np.square(errors)) / n, rel=0.12
    )


@pytest.mark.parametrize("spec", ["randk", "natural", "quant"])
def test_a_clients_two_messages_are_uncorrelated(spec):
    codec, x, ranks = make_codec(spec, len(NORMAL)), NORMAL, np.arange(2000)
    first, second = (
        (codec.encode(np.tile(x, (2000, 1)), draws.keys(0, 0, ranks, message))[1] - x).ravel()
        for message in (0, 1)
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.04
