"""A user's own objective and compressor, from Python and from the command line."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import check_grad, minimize
from scipy.sparse import csr_array
from scipy.special import huber

from canita import InputError, RunError, fit
from canita_client.data import load
from tests.support.processes import model_bits, summary
from tests.support.shards import pooled, small_shards

EXAMPLES = Path(__file__).parents[2] / "examples"
Huber = runpy.run_path(str(EXAMPLES / "my_objective.py"))["Huber"]
OneBit = runpy.run_path(str(EXAMPLES / "my_compressor.py"))["OneBit"]
LOSS, COMPRESSOR = ["--loss", "my_objective:Huber"], ["--compressor", "my_compressor:OneBit"]
SHARDS = small_shards("squared")
DATA = ["--data", "synthetic:60:5"]


@pytest.fixture
def examples(tmp_path):
    for path in EXAMPLES.glob("my_*.py"):
        shutil.copy(path, tmp_path)


def test_the_example_objective_is_hubers_with_its_gradient_and_smoothness():
    X, y = pooled(SHARDS)
    objective, rows, x = Huber(0.7), (csr_array(X), y), np.linspace(-1, 1, 8)
    assert objective.value(x, *rows) == pytest.approx(huber(0.7, X @ x - y).mean())
    assert check_grad(objective.value, objective.gradient, x, *rows) < 1e-6
    assert objective.smoothness(*rows) == pytest.approx(np.linalg.norm(X, 2) ** 2 / len(y))


def test_an_objective_gets_the_weights_penalty_and_intercept_of_a_built_in_loss():
    options = {"l2": 0.1, "intercept": True, "compressor": "randk", "rounds": 30}
    own, built_in = (fit(SHARDS, loss=loss, **options) for loss in (Huber(1e9), "squared"))
    assert own.summary["smoothness"] == pytest.approx(built_in.summary["smoothness"])
    assert_allclose(own.history["loss"], built_in.history["loss"], rtol=1e-6)
    assert_allclose(own.model.predict(SHARDS[0][0]), built_in.model.predict(SHARDS[0][0]), 1e-5)


@pytest.mark.slow
def test_both_examples_together_reach_the_pooled_optimum():
    X, y = pooled(SHARDS)
    best = minimize(lambda x: huber(1, X @ x - y).mean() + x @ x, np.zeros(8), tol=1e-9)
    result = fit(SHARDS, loss=Huber(), compressor=OneBit(), method="diana", l2=2, rounds=600)
    assert_allclose(result.model.coef, best.x, atol=1e-5)


def test_objects_give_the_same_model_over_grpc_and_their_bytes_are_counted():
    here, wired = (
        fit(SHARDS, loss=Huber(0.5), compressor=OneBit(), rounds=20, transport=transport)
        for transport in ("inprocess", "grpc")
    )
    assert_array_equal(here.model.coef, wired.model.coef)
    assert wired.summary["loss"] < wired.history["loss"][0]
    assert wired.summary["omega"] == 8 - 1
    assert wired.summary["payload_bytes_up"] == 20 * len(SHARDS) * 2 * (8 + 1)
    assert wired.summary["socket_bytes_up"] > wired.summary["payload_bytes_up"]


def huber_with(**methods):
    return type("Broken", (Huber,), methods)()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": Huber}, r"Pass an instance"),
        ({"loss": OneBit()}, "lacks value, gradient, smoothness"),
        ({"compressor": Huber()}, "lacks encode, decode"),
        ({"loss": "no_such_module:Huber"}, "no module no_such_module"),
        ({"loss": huber_with(gradient=lambda *_: [0.0])}, r"gradient\(\) returned shape \(1,\)"),
        ({"loss": huber_with(value=lambda *_: None)}, r"value\(\)"),
        ({"loss": huber_with(value=lambda *_: 1 / 0)}, r"value\(\).*ZeroDivisionError"),
        ({"loss": huber_with(smoothness=lambda *_: -1)}, r"smoothness\(\) must return"),
        ({"loss": huber_with(gradient=lambda _, x, *rows: x.fill(0))}, "read-only"),
    ],
)
def test_a_faulty_extension_is_named(options, message):
    with pytest.raises((InputError, RunError), match=message):
        fit(SHARDS, **{"loss": "squared", **options})


@pytest.mark.slow
@pytest.mark.usefixtures("examples")
def test_the_command_line_takes_both_as_module_and_name(canita, tmp_path):
    canita("run", *DATA, *LOSS, *COMPRESSOR, "--rounds", 20, "--out", "run", "--no-report")
    data = load(DATA[1])
    rows = data.features[:, -5:]
    expected = fit(rows, data.labels, loss=Huber(), compressor=OneBit(), rounds=20)
    assert model_bits(tmp_path / "run") == expected.model.coef.tobytes() + bytes(8)


@pytest.mark.usefixtures("examples")
def test_each_side_loads_only_code_named_in_its_own_options(canita, tmp_path):
    """Everything is importable by everyone, and each import leaves the process's id behind."""
    for module in ("my_objective", "my_compressor"):
        with (tmp_path / f"{module}.py").open("a") as file:
            file.write(f"\nimport os\nopen(f'{module}-{{os.getpid()}}', 'w').close()\n")

    def loaded(process):
        return {path.name.partition("-")[0] for path in tmp_path.glob(f"my_*-{process.pid}")}

    server = canita.server("--clients", 1, "--rounds", 5, "--out", "run", *LOSS, *COMPRESSOR)
    for given, wanted in [(COMPRESSOR, LOSS), (LOSS, COMPRESSOR)]:
        client = canita.client(server.address, *DATA, *given)
        assert f"start with {' '.join(wanted)}" in client.finish(2)
        assert loaded(client) == {given[1].partition(":")[0]}

    canita.client(server.address, *DATA, *LOSS, *COMPRESSOR).finish()
    server.finish()
    assert summary(tmp_path / "run")["rounds"] == 5
    assert loaded(server) == {"my_compressor"}
