"""The released versions of canita, and today's, each as a Python that has it installed."""

import hashlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from tests.support.processes import Process

RELEASES = {
    "0.1.0": "f7f19fe",
}
"""Every test in this folder runs against each of these commits."""

METHODS = ("canita", "canita-auto", "diana", "adiana", "qsgd", "gd", "nesterov", "lbfgs")
COMPRESSING = METHODS[:5]

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(__file__).parent / "programs"


class Version:
    """Runs one version of canita in a folder, and kills what is left of its processes."""

    _numbers = itertools.count()

    def __init__(self, python, folder, env):
        self._python, self._folder, self._env = python, folder, env
        self._started = []

    def start(self, *arguments):
        """Start a `canita` command."""
        return self._start("-m", "canita", *arguments)

    def program(self, name, *arguments):
        """Run a file of programs/, and return the JSON that it writes."""
        result = self._folder / f"result-{next(self._numbers)}.json"
        self._start(PROGRAMS / name, result, *arguments).finish()
        return json.loads(result.read_text())

    def commands(self, *lines, status=0):
        """Run `canita` commands in one process, to save start-ups. Returns what each printed."""
        lines = [list(map(str, line)) for line in lines]
        results = self.program("run_commands.py", json.dumps(lines))
        for line, result in zip(lines, results, strict=True):
            assert result["status"] == status, f"canita {' '.join(line)}\n{result['stderr']}"
        return [result["stdout"] for result in results]

    def _start(self, *arguments):
        log = self._folder / f"process-{next(self._numbers)}.log"
        command = [self._python, *map(str, arguments)]
        self._started.append(Process(command, log, cwd=self._folder, env=self._env))
        return self._started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()


def environment_without(*prefixes):
    """The folder of data sets stays, since it is no option of a run."""
    return {
        name: value
        for name, value in os.environ.items()
        if name == "CANITA_DATA_DIR" or not name.startswith(prefixes)
    }


def in_history(commit):
    command = ["git", "-C", ROOT, "cat-file", "-e", commit]
    return shutil.which("git") and subprocess.run(command, capture_output=True).returncode == 0


def install(commit, cache):
    """Return a folder in `cache` with the commit's files in source/, installed in venv/."""
    pins = _same_versions_as_here(_call("git", "-C", ROOT, "show", f"{commit}:pyproject.toml"))
    key = hashlib.sha256(repr((sys.executable, sys.version, pins)).encode()).hexdigest()
    home = cache / f"{commit}-{key[:8]}"
    if not (home / "complete").exists():
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir()
        _call("git", "-C", ROOT, "archive", "--output", home / "source.zip", commit)
        shutil.unpack_archive(home / "source.zip", home / "source")
        _call(sys.executable, "-m", "venv", "--without-pip", home / "venv")
        pip = [sys.executable, "-m", "pip", "--python", home / "venv/bin/python"]
        _call(*pip, "install", "--no-compile", home / "source", *pins)
        (home / "complete").touch()
    return home


def _same_versions_as_here(pyproject):
    """Two versions of canita agree to the last bit only on the same NumPy and SciPy."""
    here = {found.name.lower(): found.version for found in metadata.distributions()}
    return [
        f"{needed.name}=={here[needed.name]}"
        for needed in map(Requirement, tomllib.loads(pyproject)["project"]["dependencies"])
        if needed.name in here and here[needed.name] in needed.specifier
    ]


def _call(*command):
    env = environment_without("PYTHON")
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
