"""A fresh copy of the project under Docker Compose, as a user would have it.

The tests run once for each Compose that is found: `docker compose`, `docker-compose`, and the
binary that CANITA_COMPOSE names.
"""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

from tests.support.docker_base import ROOT, succeeds

_FILES = ("Dockerfile", ".dockerignore", "docker-compose.yml", "pyproject.toml")
_MORE = ("README.md", "LICENSE", "canita", "client", "common", "server", "deploy")


def compose_commands():
    """Each major version that is installed, as in {"v2": ["docker", "compose"]}."""
    named = [[os.environ["CANITA_COMPOSE"]]] if os.environ.get("CANITA_COMPOSE") else []
    found = {}
    for command in [["docker-compose"], ["docker", "compose"], *named]:
        with contextlib.suppress(FileNotFoundError, subprocess.CalledProcessError):
            version = _output(*command, "version", "--short")
            found["v" + version.lstrip("v").partition(".")[0]] = command
    return found


def docker(*arguments):
    return _output("docker", *arguments)


def _output(*command):
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    return done.stdout.strip()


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

    def __init__(self, command, folder, image, base):
        self.folder = Path(folder)
        self._name = f"canita-test-{secrets.token_hex(4)}"
        self._command = [*command, "--project-name", self._name, "--ansi", "never"]
        # Only what Docker needs, so that no variable of the developer's configures the run.
        kept = {k: v for k, v in os.environ.items() if k.startswith(("DOCKER_", "HOME", "PATH"))}
        self._environment = kept | {"CANITA_IMAGE": image, "BASE_IMAGE": base, "OFFLINE": "true"}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.logs())  # pytest shows it if the test has failed.
        self.compose("down", "--volumes", "--timeout", "0")

    def compose(self, *arguments, **variables):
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
        assert done.returncode == 0, done.stdout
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
