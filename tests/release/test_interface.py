"""No released name, argument, flag, default or protobuf field is gone or has changed."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.agreement import assert_same_run, lost_keys
from tests.release.versions import ROOT
from tests.support.processes import summary

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.fixture
def described(release, today, release_home):
    old, new = (version.program("describe_interface.py") for version in (release, today))
    assert Path(old["file"]).is_relative_to(release_home)
    assert not Path(new["file"]).is_relative_to(release_home)
    return old, new


@pytest.fixture
def training_options(release, tmp_path):
    """Their defaults may move out of sight, since the runs without options show their values."""
    release.commands(["run", "--rounds=1", "--transport=inprocess", "--no-report", "--out=run"])
    return set(summary(tmp_path / "run")["options"])


def assert_no_more_is_asked(old, new, training_options, where):
    """For the parameters of a function or a command."""
    required = [{name for name in each if each[name]["required"]} for each in (old, new)]
    assert required[1] <= required[0], where
    for name in old.keys() - required[0]:
        allowed = [old[name]["default"]]
        if name.lstrip("-").replace("-", "_") in training_options:
            allowed.append(None)
        assert new[name]["default"] in allowed, f"{where} {name}"


def test_public_names_keep_their_signatures(described, training_options):
    old, new = (each["names"] for each in described)
    assert {"fit", "Model.predict", "Result.summary", "Objective"} <= set(old)
    assert not lost_keys(old, new)
    for name, parameters in old.items():
        assert_no_more_is_asked(parameters, new[name], training_options, name)
        for parameter, was in parameters.items():
            now = new[name][parameter]
            assert was["position"] in (None, now["position"]), f"{name} {parameter}"
            assert now["keyword"] >= was["keyword"], f"{name} {parameter}"


def test_commands_keep_their_flags(described, training_options):
    old, new = (each["commands"] for each in described)
    assert "CANITA_TARGET_LOSS" in old["run"]["--target-loss"]["variables"]
    for command, flags in old.items():
        assert set(flags) <= set(new[command]), command
        assert_no_more_is_asked(flags, new[command], training_options, command)
        for flag, was in flags.items():
            now, where = new[command][flag], f"{command} {flag}"
            assert now["takes_value"] == was["takes_value"], where
            assert now["repeats"] >= was["repeats"], where
            assert set(now["variables"]) >= set(was["variables"]), where
            if now["choices"]:
                assert set() < set(was["choices"]) <= set(now["choices"]), where


def test_a_run_without_options_is_the_same_run(release, today, tmp_path):
    release.start("run", "--out", "old").finish()
    today.start("run", "--out", "new").finish()
    old, new = tmp_path / "old", tmp_path / "new"
    assert_same_run(old, new)
    assert [p for p in old.rglob("*") if not (new / p.relative_to(old)).exists()] == []


def test_protobuf_messages_are_only_added_to(release_home):
    buf = Path(sys.executable).with_name("buf")
    rules = json.dumps({"version": "v2", "breaking": {"use": ["FILE"]}})
    command = [buf, "breaking", "--config", rules, "--against", release_home / "source/proto"]
    done = subprocess.run(command, cwd=ROOT / "proto", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
