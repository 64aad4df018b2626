"""Networks in real processes."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.docs.pages import blocks
from tests.networks import nets
from tests.support.processes import summary

pytestmark = pytest.mark.torch

MODEL = ("--model", "tests.networks.nets:noisy")
TRAINING = (*MODEL, "--auto", "--loss", "softmax", "--clients", 2, "--batch-size", 8, "--rounds", 8)
TRACED = nets.ENV | {"PYTHONPROFILEIMPORTTIME": "1"}


def imports_torch(log):
    return bool(re.search(r"\| +torch$", log, re.MULTILINE))


def test_a_server_without_torch_over_tls_gives_the_model_of_a_local_run(canita):
    X, y = nets.rows()
    np.savez(canita.folder / "rows.npz", X=X, y=y)
    data = ("--data", "rows.npz")
    canita("certs", "tls", "--host", "127.0.0.1", "--clients", 1)
    server = canita.server(*TRAINING, "--tls", "tls/server", "--out", "apart", env=TRACED)
    site = (*data, *MODEL, "--shard", "--count", 2, "--tls", "tls/client-0", "--out", "site")
    client = canita.client(server.address, *site, env=TRACED)
    canita("run", *data, *TRAINING, "--out", "local", env=nets.ENV)
    assert (imports_torch(server.finish()), imports_torch(client.finish())) == (False, True)
    files = (canita.folder / name / "model.safetensors" for name in ("apart", "local", "site"))
    assert len({file.read_bytes() for file in files}) == 1
    assert MODEL[1] in (canita.folder / "local" / "report.html").read_text()

    scored = canita("evaluate", "apart", *data, *MODEL, "--json", env=nets.ENV)
    measured = json.loads(scored.splitlines()[-1])
    assert measured["loss"] == pytest.approx(summary(canita.folder / "apart")["loss"])
    canita("predict", "apart", *data, *MODEL, "--out", "predictions.csv", env=nets.ENV)
    predicted = np.loadtxt(canita.folder / "predictions.csv", delimiter=",", skiprows=1)[:, 0]
    assert np.mean(predicted == y) == measured["accuracy"] > 0.7
    assert "Give --model" in canita("predict", "apart", *data, status=2)


def test_a_linear_model_imports_no_torch(canita):
    log = canita("run", "--data", "synthetic:40:4", "--rounds", 2, "--no-report", env=TRACED)
    assert "| numpy" in re.sub(" +", " ", log)
    assert not imports_torch(log)


@pytest.fixture(scope="module")
def fashion():
    from examples import fashion

    if not Path(fashion.FOLDER).exists():
        pytest.skip("needs Debian's package dataset-fashion-mnist")
    return fashion


def test_auto_learns_as_fedavg_does_from_a_fiftieth_of_the_bytes(fashion):
    X, y = fashion.read("t10k")
    options = {"rounds": 10, "clients": 5, "batch_size": 64}
    plain, auto = (
        nets.fit(fashion.perceptron, X[:6000], y[:6000], auto=auto, **options)
        for auto in (False, True)
    )
    accuracies = [run.model.evaluate(X[6000:], y[6000:])["accuracy"] for run in (plain, auto)]
    assert accuracies[1] > accuracies[0] - 0.02 > 0.7
    costs = [
        run.summary["message_bytes_up"] + run.summary["message_bytes_down"] for run in (plain, auto)
    ]
    assert costs[0] > 50 * costs[1]


def test_the_example_fine_tunes_a_pretrained_model(fashion):
    pytest.importorskip("timm")
    from examples.finetune import resnet

    X, y = fashion.read("t10k")
    result = nets.fit(resnet, X[:200], y[:200], auto=True, clients=2, rounds=4, lr=0.05)
    assert result.summary["dimension"] == 5130 + 4 * 512
    assert result.summary["message_bytes_up"] < 100_000
    assert result.model.evaluate(X[200:400], y[200:400])["accuracy"] > 0.45


def test_compare_measures_a_network_to_a_target_loss(canita):
    X, y = nets.rows()
    np.savez(canita.folder / "rows.npz", X=X, y=y)
    grid = ("compare", "--data", "rows.npz", *MODEL, "--loss", "softmax", "--lr", 0.1, "--seeds", 1)
    grid += ("--clients", 2, "--methods", "fedavg,gd", "--no-report", "--out", "grid")
    assert "Give a --target-loss" in canita(*grid, env=nets.ENV, status=2)
    canita(*grid, "--target-loss", 0.6, env=nets.ENV)
    with (canita.folder / "grid" / "results.csv").open() as file:
        rounds = {row["method"]: float(row["rounds"]) for row in csv.DictReader(file)}
    assert 0 < 3 * rounds["fedavg"] < rounds["gd"]


def test_the_guide(fashion, follow):
    printed = follow("networks")
    assert float(re.search(r"accuracy +(\S+)", printed["evaluate"])[1]) > 0.78
    model, loading = blocks("guides/networks.md", "python")
    assert model in Path("fashion.py").read_text()
    subprocess.run([sys.executable, "-c", loading], check=True)
