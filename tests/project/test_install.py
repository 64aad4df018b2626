"""Installing as a user would, away from the checkout. Needs git, and a package index for pip."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

ROOT = Path(__file__).parents[2]
PACKAGES = {"canita", "canita_client", "canita_common", "canita_server"}


def call(*command, cwd):
    clean = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "CANITA_", "GIT_"))}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, uncommitted changes included, as a git repository of its own."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs git and a git checkout")
    copy = tmp_path_factory.mktemp("repository")
    listing = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Copy"]):
        call("git", *settings, *step, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    """Built from the source distribution, so that both are shown to be complete."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, cwd=repository)
    (path,) = folder.glob("*.whl")
    return path


def test_a_checkout_with_autocrlf_has_the_same_bytes(repository, tmp_path):
    call("git", "clone", "--config", "core.autocrlf=true", repository, "clone", cwd=tmp_path)
    names = call("git", "ls-files", cwd=repository).splitlines()
    assert "deploy/as-owner.sh" in names
    clone = tmp_path / "clone"
    assert [n for n in names if (clone / n).read_bytes() != (repository / n).read_bytes()] == []


def test_it_installs_and_trains_beside_flower(wheel, tmp_path):
    call(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    python = tmp_path / "venv/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    call(*pip, "install", "--no-compile", wheel, "flwr==1.42.0", cwd=tmp_path)
    # In one process, since both add their messages to protobuf's one pool.
    program = """
import canita, flwr.proto.transport_pb2
result = canita.fit([[1.0], [-1.0]] * 4, [1, 0] * 4, clients=2, rounds=20, transport="grpc")
print(result.summary["rounds"], result.model.evaluate([[2.0], [-2.0]], [1, 0])["accuracy"])
"""
    assert call(python, "-c", program, cwd=tmp_path).split() == ["20", "1.0"]


def test_the_wheel_claims_only_canitas_own_import_names(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.partition("/")[0] for name in names if ".dist-info/" not in name} == PACKAGES
    assert {f"{package}/py.typed" for package in PACKAGES} <= set(names)


def test_it_trains_when_installed_from_a_wheel_and_from_a_git_url(wheel, repository, tmp_path):
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (floor,) = (r.removeprefix("protobuf>=") for r in requirements if r.startswith("protobuf"))
    call(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    python, canita = tmp_path / "venv/bin/python", tmp_path / "venv/bin/canita"
    pip = [sys.executable, "-m", "pip", "--python", python]
    probe = "import canita, google.protobuf as p; print(p.__version__, canita.__file__)"

    for number, source in enumerate([wheel, f"git+{repository.as_uri()}"]):
        call(*pip, "install", "--no-compile", source, f"protobuf=={floor}", cwd=tmp_path)
        version, location = call(python, "-c", probe, cwd=tmp_path).strip().split(maxsplit=1)
        assert version == floor
        assert Path(location).is_relative_to(tmp_path / "venv")

        out = tmp_path / f"run-{number}"
        call(canita, "run", "--rounds", "50", "--workers", "1", "--out", out, cwd=tmp_path)
        summary = json.loads((out / "summary.json").read_text())
        assert (summary["status"], summary["rounds"]) == ("finished", 50)
        assert summary["loss"] < 0.69
        assert (out / "report.html").is_file()

        call(*pip, "uninstall", "--yes", "canita", cwd=tmp_path)
        assert not canita.exists()
