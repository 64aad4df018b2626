"""A user's own method, in each place that takes one."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from canita import InputError, check_compressor, check_method, fit
from canita_client.data import load
from tests.api.literature import Dasha, FedAdam
from tests.support.processes import metrics, model_bits, summary
from tests.support.run_folders import Page, csv_rows
from tests.support.shards import small_shards

EXAMPLE = Path(__file__).parents[2] / "examples/my_method.py"
ErrorFeedback = runpy.run_path(str(EXAMPLE))["ErrorFeedback"]
METHOD, DATA = ["--method", "my_method:ErrorFeedback"], ["--data", "synthetic:60:8"]
SHARDS = small_shards()


class Largest:
    """Top-1, as a user's contractive compressor."""

    def contraction(self, d):
        return 1 / d

    def encode(self, x, rng):
        j = np.abs(x.astype("<f4")).argmax()
        return bytes([j]) + x[j].astype("<f4").tobytes()

    def decode(self, payload, d, rng):
        return np.eye(d)[payload[0]] * np.frombuffer(payload, "<f4", offset=1)


@pytest.fixture
def example(tmp_path):
    return Path(shutil.copy(EXAMPLE, tmp_path))


def test_the_example_is_short_uses_public_names_and_keeps_the_contract():
    lines = EXAMPLE.read_text().splitlines()
    assert len(lines) <= 50
    imports = [line for line in lines if line.startswith(("import ", "from "))]
    assert imports == ["import numpy as np", "import canita"]
    check_method(ErrorFeedback)


@pytest.mark.slow
@pytest.mark.usefixtures("example")
@pytest.mark.parametrize(
    ("name", "expected"), [("a9a", [0.41711935, 0.34410644]), ("w8a", [0.29634574, 0.20816821])]
)
def test_the_example_gives_the_reference_losses_over_grpc(canita, data_file, name, expected):
    options = ["--l2", 1e-3, "--rounds", 100, "--workers", 2, "--out", "out", "--no-report"]
    canita("run", "--data", data_file(name), *METHOD, *options)
    assert summary(canita.folder / "out")["socket_bytes_up"]
    assert metrics(canita.folder / "out")["loss"][[10, 100]] == pytest.approx(expected, abs=1e-7)


def test_fit_takes_a_class_an_instance_or_a_name_on_either_transport():
    expected = fit(SHARDS, method=FedAdam, param={"beta": 0.5}, rounds=5).model.coef
    for method, options in [
        (FedAdam(beta=0.5), {}),
        (FedAdam(beta=0.1), {"param": {"beta": 0.5}}),
        (FedAdam(beta=0.5), {"transport": "grpc", "workers": 3}),
        ("tests.api.literature:FedAdam", {"param": {"beta": 0.5}}),
    ]:
        assert_array_equal(fit(SHARDS, method=method, rounds=5, **options).model.coef, expected)
    assert not np.array_equal(fit(SHARDS, method=FedAdam, rounds=5).model.coef, expected)


@pytest.mark.parametrize(
    ("method", "param", "fault"),
    [
        (FedAdam, {"gamma": 1}, "gamma is unknown"),
        (FedAdam, {"beta": "high"}, "'high' is no value for beta"),
        (FedAdam(beta=2), None, "'2' is no value for beta"),
    ],
)
def test_a_wrong_parameter_gets_the_list_of_parameters(method, param, fault):
    listed = r"beta \(the momentum: a number, at least 0, at most 1, 0.9 by default\); rate \("
    with pytest.raises(InputError, match=f"{fault}.*{listed}"):
        fit(SHARDS, method=method, param=param)


def test_a_users_contractive_compressor_serves_both_ways_and_only_methods_that_can_take_it():
    check_compressor(Largest(), dimensions=[8])
    own, built_in = (
        fit(SHARDS, method=ErrorFeedback, compressor=c, downlink=c, rounds=20, transport=transport)
        for c, transport in [(Largest(), "grpc"), ("topk:1", "inprocess")]
    )
    assert_array_equal(own.model.coef, built_in.model.coef)
    for method in (Dasha, "canita"):
        with pytest.raises(InputError, match=r"needs an unbiased compressor.*Largest is biased"):
            fit(SHARDS, method=method, compressor=Largest())


def test_a_server_and_its_clients_import_only_the_method_that_they_name(canita, example):
    """It is importable by everyone, and each import leaves the process's id behind."""
    with example.open("a") as file:
        file.write("\nimport os\nopen(f'imported-{os.getpid()}', 'w').close()\n")
    server = canita.server("--clients", 2, "--rounds", 9, "--out", "run", *METHOD)
    stranger = canita.client(server.address, *DATA, "--shard")
    assert "start with --method my_method:ErrorFeedback" in stranger.finish(2)
    client = canita.client(server.address, *DATA, "--shard", "--count", 2, *METHOD)
    client.finish()
    assert "it was not started with --method my_method:ErrorFeedback" in server.finish()
    imported = {int(path.name[9:]) for path in example.parent.glob("imported-*")}
    assert imported == {server.pid, client.pid}
    data = load(DATA[1])
    expected = fit(data.features[:, -8:], data.labels, method=ErrorFeedback, clients=2, rounds=9)
    assert model_bits(example.parent / "run") == expected.model.coef.tobytes() + bytes(8)


@pytest.mark.slow
def test_compare_takes_it_and_runs_it_again_after_an_edit(canita, example):
    words = ["compare", *DATA, "--clients", 2, "--l2", 0.1, "--rounds", 60, "--seeds", 1]
    words += ["--method", "my_method:ErrorFeedback,gd,diana", "--compressor", "topk", "--out", "o"]
    left_out = "Left out: diana needs an unbiased compressor, and topk is biased."
    assert left_out in canita(*words)
    assert left_out in Page(example.parent / "o/report.html").pieces
    before = csv_rows(example.parent / "o/results.csv")
    assert [(row["method"], row["compressor"], row["reached"]) for row in before] == [
        ("my_method:ErrorFeedback", "topk:2", "1"),
        ("gd", "identity", "1"),
    ]
    example.write_text(example.read_text().replace("/ run.smoothness", "/ run.smoothness / 2"))
    assert "Skipping 1 of 2" in canita(*words, "--no-report")
    assert int(csv_rows(example.parent / "o/results.csv")[0]["rounds"]) > int(before[0]["rounds"])
