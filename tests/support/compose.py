"""A fresh copy of the project under Docker Compose, as a user would have it.

The tests use the program that CANITA_COMPOSE names, or else `docker compose`.
"""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.docker_base import ROOT, succeeds

_FILES = ("Dockerfile", ".dockerignore", "docker-compose.yml", "pyproject.toml")
_MORE = ("README.md", "LICENSE", "canita", "client", "common", "server", "deploy", "examples")


def compose_command():
    named = os.environ.get("CANITA_COMPOSE")
    command = [named] if named else ["docker", "compose"]
    if not (shutil.which(command[0]) and succeeds(*command, "version")):
        pytest.skip("needs `docker compose`, or Compose's program in $CANITA_COMPOSE")
    return command


def docker(*arguments):
    return subprocess.check_output(["docker", *arguments], text=True, timeout=120).strip()


def copy_project(folder, owner):
    folder.mkdir()
    for name in _FILES + _MORE:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    folder.chmod(0o755)
    for path in (folder, *folder.rglob("*")):
        os.chown(path, *owner)


class Project:
    """On leaving the block, its containers, networks and volumes are removed."""

    def __init__(self, folder, image, base):
        self.folder = Path(folder)
        self._name = f"canita-test-{secrets.token_hex(4)}"
        self._command = [*compose_command(), "--project-name", self._name, "--ansi", "never"]
        # Only what Docker needs, so that no variable of the developer's configures the run.
        kept = {k: v for k, v in os.environ.items() if k.startswith(("DOCKER_", "HOME", "PATH"))}
        self._environment = kept | {"CANITA_IMAGE": image, "BASE_IMAGE": base, "OFFLINE": "true"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.logs())  # pytest shows it if the test has failed.
        self.compose("down", "--volumes", "--timeout", "0")

    def compose(self, *arguments, status=0, **variables):
        done = subprocess.run(
            [*self._command, *arguments],
            cwd=self.folder,
            env=self._environment | {name: str(value) for name, value in variables.items()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=1200,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    def containers(self, service=None):
        labels = [f"project={self._name}", *([f"service={service}"] if service else [])]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return docker("ps", "--all", "--quiet", *filters).split()

    def inspect(self, service=None):
        return json.loads(docker("inspect", *self.containers(service)))

    def exit_codes(self, service=None):
        """None for a container that is still running or is about to run again."""
        states = [container["State"] for container in self.inspect(service)]
        return [state["ExitCode"] if state["Status"] == "exited" else None for state in states]

    def logs(self, service=None):
        command = ["docker", "logs"]
        return "".join(
            subprocess.run(
                [*command, container], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            ).stdout
            for container in self.containers(service)
        )

    def runs(self):
        return sorted((self.folder / "runs").glob("*"))


def engine_is_running():
    return shutil.which("docker") is not None and succeeds("docker", "info")
