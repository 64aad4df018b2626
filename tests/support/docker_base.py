"""A base image for the Docker tests: the official one, or a stand-in where it cannot be pulled.

Set CANITA_NO_PULL to go straight to the stand-in.
"""

import os
import re
import shutil
import ssl
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STAND_IN = "canita-stand-in-base:bookworm"


def base_image():
    official = re.search(r"ARG BASE_IMAGE=(\S+)", (ROOT / "Dockerfile").read_text())[1]
    for image in (official, STAND_IN):
        if succeeds("docker", "image", "inspect", image):
            return image
    if not os.environ.get("CANITA_NO_PULL") and succeeds("docker", "pull", official):
        return official
    if not shutil.which("mmdebstrap"):
        pytest.skip(f"cannot pull {official}, and a stand-in for it needs mmdebstrap")
    _build_stand_in()
    return STAND_IN


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=120).returncode == 0
    except subprocess.TimeoutExpired:
        return False


def _build_stand_in():
    """Debian with `python`, `python -m venv` and the C++ library, as the official image has."""
    hooks = []
    settings = ["CMD bash", "ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin", "ENV LANG=C.UTF-8"]
    # A machine without a container registry tends to reach its packages through a mirror, so pip
    # in the image trusts the authorities and uses the index that pip on this machine does.
    if authorities := _pip_setting("cert") or ssl.get_default_verify_paths().cafile:
        hooks.append(f"--customize-hook=upload {os.path.realpath(authorities)} /etc/host-ca.pem")
        settings.append("ENV PIP_CERT=/etc/host-ca.pem")
    if index := _pip_setting("index-url"):
        settings.append(f"ENV PIP_INDEX_URL={index}")
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "base.tar"
        subprocess.run(
            [
                "mmdebstrap",
                "--variant=essential",
                "--include=python3-venv,python-is-python3,ca-certificates,passwd,libstdc++6",
                "--dpkgopt=force-unsafe-io",
                *(f"--dpkgopt=path-exclude=/usr/share/{x}/*" for x in ("doc", "locale", "man")),
                *hooks,
                "bookworm",
                archive,
            ],
            check=True,
            timeout=600,
        )
        changes = [f"--change={setting}" for setting in settings]
        subprocess.run(["docker", "import", *changes, archive, STAND_IN], check=True, timeout=300)


def _pip_setting(name):
    if value := os.environ.get("PIP_" + name.upper().replace("-", "_")):
        return value
    command = [sys.executable, "-m", "pip", "config", "get", f"global.{name}"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()
