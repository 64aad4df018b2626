"""The schedule against Theorem 2, and the schedule and whole runs against Theorem 1."""

from itertools import islice, product

import numpy as np
import pytest

from canita_common.methods.canita import Schedule
from tests.methods.federation import Federation
from tests.methods.transcriptions import theorem_2

OMEGAS = [0, 1e-9, 1 / 8, 0.21, 1, 3, 30, 1e3, 1e6]
GRID = list(product([1, 2, 20, 10**4], [1e-6, 0.25, 1.6, 100, 1e9]))
ROUNDING = 1 + 1e-14


def variance_term(omega, n, beta):
    """ω/(βn), which reads 0/0 without compression. There is no variance to bound then."""
    return omega / (beta * n) if omega else 0.0


def broken_conditions(schedule, omega, n, L, t):
    """The conditions of Theorem 1 that fail in round t."""
    first, later = islice(theorem_2(omega, n, L), 2)
    beta, gamma = (later if t else first).beta, first.gamma
    p, alpha, theta, eta = schedule.p, schedule.alpha, schedule.theta(t), schedule.eta(t)
    drift, noise = 4 * p * gamma * (1 + 2 * p / alpha), variance_term(omega, n, beta)
    sides = {"alpha": (alpha, 1 / (1 + omega)), "eta": (eta, 1 / (L * (1 + beta + drift)))}
    if t:
        before = schedule.eta(t - 1) / schedule.theta(t - 1) ** 2
        sides["theta"] = (2 * noise + drift, 1 - theta)
        sides["gap"] = ((1 - p * theta) * eta / (p * theta**2), before / p)
        sides["shifts"] = ((noise + (1 - alpha / 2) * gamma) * eta / theta**2, gamma * before)
    return [name for name, (left, right) in sides.items() if not 0 < left <= right * ROUNDING]


@pytest.mark.parametrize("omega", OMEGAS)
def test_the_schedule_is_theorem_2(omega):
    for n, L in GRID:
        schedule = Schedule(omega, n, L)
        ours = [
            (schedule.p, schedule.alpha, schedule.theta(t), schedule.eta(t)) for t in range(300)
        ]
        printed = [(k.p, k.alpha, k.theta, k.eta) for k in islice(theorem_2(omega, n, L), 300)]
        np.testing.assert_allclose(ours, printed, rtol=1e-12)


@pytest.mark.parametrize("omega", OMEGAS)
def test_the_schedule_meets_every_condition_of_theorem_1(omega):
    for n, L in GRID:
        schedule = Schedule(omega, n, L)
        for t in [*range(50), *(int(1.5**k) for k in range(10, 60))]:
            assert not broken_conditions(schedule, omega, n, L, t), (n, L, t)


def test_a_schedule_for_the_wrong_constants_breaks_them():
    assert broken_conditions(Schedule(1, 20, 1), 3, 20, 1, 1000) == ["alpha", "eta"]
    assert broken_conditions(Schedule(3, 20, 0.99), 3, 20, 1, 1000) == ["eta"]


def hard_least_squares(n=4, d=16):
    """Curvatures spread over five decades, so that the gap falls no faster than the theory says.

    Each client has its own optimum, so the gradients do not vanish at the common one.
    """
    rng = np.random.default_rng(0)
    A = np.diag(np.sqrt(d * np.geomspace(1e-3, 100, d)))
    optimum = np.ones(d)
    offsets = rng.standard_normal((n, d))
    return [(A, A @ optimum + offset) for offset in offsets - offsets.mean(axis=0)], optimum


def theorem_1_bound(shards, optimum, constants, rounds):
    """The right side of Theorem 1 for rounds 1, 2, …, and f*."""
    omega, n, L = constants.omega, constants.clients, constants.smoothness
    least, start = (
        np.mean([(A @ x - b) ** 2 / 2 for A, b in shards]) for x in (optimum, 0 * optimum)
    )
    F, D = start - least, optimum @ optimum / 2
    H = np.mean([np.sum((A.T @ b / len(b)) ** 2) for A, b in shards])
    parameters = list(islice(theorem_2(omega, n, L), rounds))
    k = parameters[0]
    potential = (
        (1 - k.theta * k.p) * k.eta / (k.theta**2 * k.p) * F
        + (variance_term(omega, n, k.beta) + (1 - k.alpha / 2) * k.gamma)
        * (k.eta / (k.theta**2 * L) * H)
        + D
    )
    return np.array([k.theta**2 * k.p / k.eta * potential for k in parameters]), least


def gap_over_bound(method, compressor, seeds, rounds, q=1):
    shards, optimum = hard_least_squares()
    runs = [Federation(shards, method, compressor, "squared", seed=s, q=q) for s in range(seeds)]
    bound, least = theorem_1_bound(shards, optimum, runs[0].setup, rounds)
    return (np.mean([run.run(rounds)[1][1:] for run in runs], axis=0) - least) / bound


@pytest.mark.parametrize(
    ("compressor", "q", "seeds", "rounds"),
    [
        ("identity", 1, 1, 700),
        ("natural", 1, 4, 150),
        pytest.param("randk", 1, 6, 500, marks=pytest.mark.slow),
        pytest.param("quant", 0.5, 6, 500, marks=pytest.mark.slow),
    ],
)
def test_the_mean_gap_stays_under_the_bound_of_theorem_1(compressor, q, seeds, rounds):
    assert gap_over_bound("canita", compressor, seeds, rounds, q).max() <= 1


def test_gradient_descent_does_not_stay_under_that_bound():
    assert gap_over_bound("gd", "identity", 1, 700).max() > 1
