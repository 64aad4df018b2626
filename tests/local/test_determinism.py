"""The data, the options and the seed fix the model bit for bit, however the run is laid out."""

import pytest

from tests.support.processes import metrics, model_bits, summary

DATA = ["--data", "synthetic:403:17"]
TRAINING = ["--clients", 20, "--rounds", 40, "--seed", 11, "--partition", "dirichlet:0.5"]
VARIANTS = {
    "defaults": [],
    "sampled": ["--loss", "softmax", "--compressor", "randk", "--participation", 0.6],
    "canita-auto": ["--method", "canita-auto", "--intercept"],
}


def result(folder):
    columns = metrics(folder)
    assert columns["loss"][-1] < columns["loss"][0]
    return model_bits(folder), columns["loss"].tolist(), columns["payload_bytes_up"].tolist()


@pytest.mark.parametrize(
    "variant",
    [pytest.param(v, marks=[pytest.mark.slow] if VARIANTS[v] else []) for v in VARIANTS],
)
def test_every_layout_gives_the_same_model(canita, tmp_path, variant):
    options = [*TRAINING, *VARIANTS[variant]]
    run = ["run", "--no-report", *DATA, *options]
    canita(*run, "--transport", "inprocess", "--workers", 3, "--out", "inprocess")
    expected = result(tmp_path / "inprocess")

    for workers in (1, 2, 20) if VARIANTS[variant] else (20,):  # Fewer in the everyday test.
        canita(*run, "--workers", workers, "--out", workers)
        assert summary(tmp_path / str(workers))["connections"] == workers
        assert result(tmp_path / str(workers)) == expected, f"with {workers} workers"

    server = canita.server(*options, "--out", "apart")
    clients = [
        canita.client(
            server.address,
            *DATA,
            "--shard",
            "--count",
            count,
            env={"OPENBLAS_NUM_THREADS": threads},
        )
        for count, threads in [(13, "1"), (7, "2")]
    ]
    for process in (server, *clients):
        process.finish()
    assert result(tmp_path / "apart") == expected
