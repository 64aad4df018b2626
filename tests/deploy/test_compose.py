"""The Dockerfile and docker-compose.yml that users get, with real containers."""

import json
import os
import secrets
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.compose import Project, copy_project, docker, engine_is_running
from tests.support.docker_base import ROOT, base_image
from tests.support.processes import metrics, model_bits, rounds_done, summary, wait_for

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1800)]

OWNER = (4321, 4322) if os.getuid() == 0 else (os.getuid(), os.getgid())
ENDLESS = 10**7


@pytest.fixture(scope="module")
def images():
    """A new name, under which the first `up` has to build, and the base image."""
    if not engine_is_running():
        pytest.skip("needs a Docker engine")
    name = f"canita-test:{secrets.token_hex(4)}"
    yield name, base_image()
    subprocess.run(["docker", "rmi", name], capture_output=True)


@pytest.fixture
def project(images, tmp_path):
    copy_project(tmp_path / "clone", OWNER)
    with Project(tmp_path / "clone", *images) as made:
        yield made


def bits_of_canita_run(canita, *options):
    out = canita.folder / secrets.token_hex(4)
    canita("run", "--no-report", "--out", out, *options)
    return model_bits(out)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for_progress(folder):
    # Rows reach the file late, but never as many as this.
    target = rounds_done(folder) + 300
    wait_for(lambda: rounds_done(folder) > target, f"round {target}")


def test_three_and_then_eight_replicas_train_the_model_of_canita_run(project, canita):
    project.compose("up", CLIENTS=3)
    assert project.exit_codes() == [0] * 5
    assert "with mutual TLS" in project.logs("server")
    [first] = project.runs()
    assert model_bits(first) == bits_of_canita_run(canita, "--clients", 3)
    assert summary(first)["socket_bytes_up"] > summary(first)["message_bytes_up"]
    before = contents(first)
    assert {"model.npz", "metrics.csv", "summary.json", "report.html"} <= set(before)
    for path in (first.parent, first, *first.rglob("*")):
        assert (path.stat().st_uid, path.stat().st_gid) == OWNER

    data = project.folder / "rows.libsvm"
    data.write_text("".join(f"{i % 3 % 2} {1 + i % 5}:1 {6 + i % 7}:{i / 90}\n" for i in range(90)))
    data.chmod(0o644)
    project.compose(
        "up", CLIENTS=8, DATA=data.name, METHOD="diana", COMPRESSOR="natural", ROUNDS=60
    )
    assert project.exit_codes() == [0] * 10
    [second] = set(project.runs()) - {first}
    options = ("--method", "diana", "--compressor", "natural", "--rounds", 60)
    assert model_bits(second) == bits_of_canita_run(
        canita, "--clients", 8, "--data", data, *options
    )
    assert contents(first) == before


def test_a_users_compressor_and_data_come_from_folders_given_by_bare_names(project, canita):
    for name in ("mine", "data"):
        (project.folder / name).mkdir()
        (project.folder / name).chmod(0o755)
    for folder in (project.folder / "mine", canita.folder):
        shutil.copy(project.folder / "examples/my_compressor.py", folder / "own.py")
    # A file in the user's folder must not stand in for an installed package.
    (project.folder / "mine/numpy.py").write_text("raise SystemExit(3)")
    data = project.folder / "data/rows.libsvm"
    data.write_text("".join(f"{i % 2} {1 + i % 5}:1 6:{i / 40}\n" for i in range(40)))
    data.chmod(0o644)

    options = {"clients": 2, "method": "diana", "compressor": "own:OneBit", "rounds": 30, "l2": 0.1}
    variables = {f"CANITA_{name.upper()}": value for name, value in options.items()}
    project.compose("up", CODE_DIR="mine", DATA_DIR="data", CANITA_DATA=data.name, **variables)
    assert project.exit_codes() == [0] * 4
    flags = (f"--{name}={value}" for name, value in options.items())
    assert model_bits(*project.runs()) == bits_of_canita_run(canita, "--data", data, *flags)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "scaffnew", "param": "p=0.3", "downlink": "quant", "lr": 0.1, "batch-size": 16},
        {"method": "my_method:ErrorFeedback", "downlink": "my_compressor:OneBit"},
    ],
    ids=["built in", "a user's own"],
)
def test_a_method_with_a_client_half_and_a_compressed_downlink(project, canita, options):
    shutil.copytree(project.folder / "examples", canita.folder, dirs_exist_ok=True)
    options = {"clients": 2, "data": "synthetic:200:4", "rounds": 20, **options}
    variables = {f"CANITA_{name.upper().replace('-', '_')}": v for name, v in options.items()}
    project.compose("up", CANITA_NO_REPORT=1, **variables)
    assert project.exit_codes() == [0] * 4
    flags = (f"--{name}={value}" for name, value in options.items())
    assert model_bits(*project.runs()) == bits_of_canita_run(canita, *flags)


def test_a_network_is_that_of_canita_run_and_the_server_needs_no_torch(project, tmp_path):
    """To install torch takes minutes and 6 GB, so the clients borrow that of `make test-torch`."""
    venv = Path(os.environ.get("TORCH_VENV", ROOT / ".venv-torch")).resolve()
    packages = next((torch.parent for torch in venv.glob("lib/*/site-packages/torch")), None)
    if packages is None or packages.parent.name != "python3.11":
        pytest.skip("needs `make test-torch` under Python 3.11, or its environment in $TORCH_VENV")
    (project.folder / "torch.pth").write_text("/torch\n")
    rows = np.random.default_rng(0).random((200, 784), np.float32)
    np.savez(project.folder / "rows.npz", X=rows, y=np.arange(200) % 10)
    for name in ("torch.pth", "rows.npz"):
        (project.folder / name).chmod(0o644)
    mounts = [
        f"{packages}:/torch:ro",
        "./torch.pth:/opt/canita/lib/python3.11/site-packages/torch.pth:ro",
    ]
    override = {"services": {"client": {"volumes": mounts}}}
    (project.folder / "docker-compose.override.yml").write_text(json.dumps(override))

    options = {"clients": 2, "model": "fashion:deep", "loss": "softmax", "rounds": 3}
    variables = {f"CANITA_{name.upper()}": value for name, value in options.items()}
    project.compose("up", DATA="rows.npz", CANITA_AUTO=1, CANITA_NO_REPORT=1, **variables)
    assert project.exit_codes() == [0] * 4
    command = [venv / "bin/python", "-m", "canita", "run", "--auto", "--no-report"]
    command += ["--data", project.folder / "rows.npz", "--out", tmp_path / "local"]
    command += [f"--{name}={value}" for name, value in options.items()]
    subprocess.run(command, cwd=ROOT / "examples", check=True, timeout=600)
    [run] = project.runs()
    assert contents(run)["model.safetensors"] == contents(tmp_path / "local")["model.safetensors"]


@pytest.mark.parametrize("variable", ["DATA_DIR", "CODE_DIR"])
def test_a_missing_folder_is_named_and_not_created(project, variable):
    assert "misspelt" in project.compose("up", status=1, **{variable: "misspelt"})
    assert not (project.folder / "misspelt").exists()


def test_the_image_keeps_every_file_of_its_libraries(project):
    """Even their tests, since NumPy 2.2 imports some of its own."""
    program = """
import csv, importlib.metadata
for library in importlib.metadata.distributions():
    for name, *_ in csv.reader(library.read_text("RECORD").splitlines()):
        if name.endswith(".py") and not library.locate_file(name).exists():
            raise SystemExit(f"{name} is missing")
    print("complete:", library.name)
"""
    assert "complete: numpy" in project.compose(
        "run", "--rm", "--entrypoint=python", "certs", "-c", program
    )


def test_killed_and_stopped_containers_leave_the_model_as_it_would_have_been(project, canita):
    run = {"CANITA_OUT": "runs/long", "CANITA_RESUME": 1, "CANITA_RECONNECT_TIMEOUT": 300}
    folder = project.folder / "runs" / "long"
    project.compose("up", "--detach", ROUNDS=ENDLESS, **run)
    wait_for_progress(folder)
    [server], clients = project.containers("server"), project.containers("client")
    assert len(clients) == 4
    for container in (server, *clients):
        processes = docker("top", container, "-o", "pid,uid,args").splitlines()
        [user] = {line.split()[1] for line in processes if "bin/python" in line and "--tls" in line}
        assert user != "0"

    # A client that crashes is restarted by Docker. `kill -1` spares only itself and init.
    subprocess.run(["docker", "exec", clients[0], "sh", "-c", "kill -KILL -1"], timeout=60)
    wait_for(lambda: docker("inspect", "--format={{.RestartCount}}", clients[0]) == "1")
    wait_for_progress(folder)

    # The next `up` replaces a client that has been removed, and resumes a server that was killed.
    for removal in (("rm", "--force", clients[1]), ("kill", server)):
        docker(*removal)
        project.compose("up", "--detach", ROUNDS=ENDLESS, **run)
        wait_for_progress(folder)
    assert "resuming from round" in project.logs("server")

    start = time.monotonic()
    project.compose("stop", "--timeout", "120")
    assert time.monotonic() - start < 120, "SIGTERM was not enough"
    assert project.exit_codes("server") + project.exit_codes("client") == [1] * 5
    assert summary(folder)["status"] == "interrupted"

    rounds = summary(folder)["rounds"] + 50
    project.compose("up", ROUNDS=rounds, **run)
    assert project.exit_codes() == [0] * 6
    assert "Traceback" not in project.logs()
    assert metrics(folder)["round"].tolist() == list(range(rounds + 1))
    undisturbed = ("--clients", 4, "--rounds", rounds, "--transport", "inprocess")
    assert model_bits(folder) == bits_of_canita_run(canita, *undisturbed)


def test_the_logs_tell_of_too_few_replicas_and_of_too_many(project):
    def up_until(replicas, service, words):
        project.compose("up", "--detach", f"--scale=client={replicas}", CLIENTS=2, ROUNDS=ENDLESS)
        wait_for(lambda: words in project.logs(service), words)

    up_until(1, "server", "1 of 2 clients joined")
    assert "CLIENTS is 2" in project.logs("server")
    up_until(3, "client", "the run is full at --clients 2")
    assert "--clients is 2" in project.logs("server")


def test_clients_may_start_before_the_server(project):
    run = {"CLIENTS": 2, "ROUNDS": 20, "CANITA_NO_REPORT": 1, "CANITA_RECONNECT_TIMEOUT": 300}
    project.compose("up", "certs", **run)
    project.compose("up", "--detach", "--no-deps", "client", **run)
    wait_for(lambda: project.logs("client").count("waiting for the server") >= 2, "the clients")
    project.compose("up", "--no-deps", "server", **run)
    wait_for(lambda: None not in project.exit_codes(), "the clients to end")
    assert project.exit_codes() == [0] * 4
    assert summary(*project.runs())["rounds"] == 20
