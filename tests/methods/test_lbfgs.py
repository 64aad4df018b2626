"""L-BFGS and its line search against SciPy's, evaluation by evaluation."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

from canita_common.methods.interface import Setup
from canita_common.methods.lbfgs import Lbfgs
from tests.methods.federation import Federation, problem_of
from tests.methods.transcriptions import Setting
from tests.support.shards import small_shards


def scipy_points(function, d):
    points = []

    def recorded(x):
        points.append(x.copy())
        return function(x)

    options = {"ftol": 1e-14, "gtol": 1e-10}
    minimize(recorded, np.zeros(d), jac=True, method="L-BFGS-B", options=options)
    return np.array(points)


def own_points(function, d, count):
    """The server's half alone, with steps that no wire rounds."""
    method, run = Lbfgs(), Setup(d, 1, smoothness=1.0, omega=0.0, contraction=1.0)
    method.setup(run)
    shared = SimpleNamespace(x=np.zeros(d))
    server = SimpleNamespace(state=run.state, shared=shared)
    server.broadcast = lambda step, compress: method.update(shared, step)
    for _ in range(count):
        yield shared.x
        server.loss, gradient = function(shared.x)
        server.mean = gradient.copy
        method.server(server)


def hyperbola(centre, width):
    """Nearly |x − centre|, so that the search has to extrapolate far and then to bracket."""

    def function(x):
        heights = np.hypot(x - centre, width)
        return heights.sum(), (x - centre) / heights

    return function


def more_thuente_1(shift):
    """Function (5.1) of their paper, stretched so that a unit step is too long or too short."""

    def function(x):
        a = x * shift
        return (-a / (a * a + 2)).sum(), shift * (a * a - 2) / (a * a + 2) ** 2

    return function


def more_thuente_2(scale):
    """Function (5.2), which is concave where the search starts."""

    def function(x):
        a = x * scale + 0.004
        return (a**5 - 2 * a**4).sum(), scale * (5 * a**4 - 8 * a**3)

    return function


SCALES = [1e-3, 1e-1, 1e1, 1e3]
FUNCTIONS = {
    "rosenbrock": (lambda x: (rosen(x - 1.2), rosen_der(x - 1.2)), 5),
    "steep wall": (lambda x: ((np.exp(30 * x) - 90 * x).sum(), 30 * np.exp(30 * x) - 90), 1),
    **{f"hyperbola at {c}": (hyperbola(c * np.array([1, -0.4]), c / 50), 2) for c in SCALES},
    **{f"5.1 times {scale}": (more_thuente_1(scale), 1) for scale in SCALES},
    **{f"5.2 times {scale}": (more_thuente_2(scale), 1) for scale in SCALES[1:]},
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_evaluates_where_scipy_does(name):
    expected = scipy_points(*FUNCTIONS[name])[:40]
    assert len(expected) > 3
    points = list(own_points(*FUNCTIONS[name], len(expected)))
    np.testing.assert_allclose(points, expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())


def test_over_float32_messages_it_outputs_the_best_of_scipys_points():
    shards = [(X * np.geomspace(0.3, 30, 8), y) for X, y in small_shards()]
    setting = Setting(shards, l2=1e-3)
    points = scipy_points(lambda x: (setting.f(x), setting.gradients(x).mean(axis=0)), 8)[:20]
    values = [setting.f(x) for x in points]
    assert max(np.diff(values)) > 0
    outputs, losses = Federation(shards, "lbfgs", l2=1e-3).run(len(points) - 1)
    np.testing.assert_allclose(losses, np.minimum.accumulate(values), rtol=1e-5)
    np.testing.assert_allclose(losses, [setting.f(x) for x in outputs], rtol=1e-12)


@pytest.mark.parametrize("loss", ["logistic", "squared", "softmax"])
def test_it_says_when_it_can_do_no_more(loss):
    federation = Federation(small_shards(loss), "lbfgs", loss=loss, l2=0.01)
    output = federation.run(200)[0][-1]
    assert federation.coordinator.outcome.reason == "no step lowers the loss any further"
    problem = problem_of(small_shards(loss), loss, 0.01)
    gradient = problem.evaluate(output, values=False)[1].mean(axis=0)
    assert np.abs(gradient).max() < 1e-7


@pytest.mark.parametrize("unit", [1e-30, 1e18])
def test_it_converges_in_units_where_a_first_step_of_length_one_is_hopeless(unit):
    plain = Federation(small_shards(), "lbfgs").run(20)[1]
    scaled = Federation([(unit * X, y) for X, y in small_shards()], "lbfgs").run(45)[1]
    assert scaled[-1] == pytest.approx(plain[-1], rel=1e-9)


def test_it_stops_at_once_if_it_starts_at_the_optimum():
    federation = Federation([(np.ones((2, 1)), np.array([-1.0, 1.0]))], "lbfgs")
    assert federation.run(10)[0].tolist() == [[0], [0]]
