"""Following a guide as its reader would."""

import runpy
import shutil

import pytest

from tests.docs.pages import ROOT, shell_lines


@pytest.fixture
def follow(canita, monkeypatch):
    """Runs a guide's commands on loopback, and returns the last output of each `canita` command.

    Those for Docker and Kubernetes are left out. tests/deploy covers what they use.
    """
    shutil.copytree(ROOT / "examples", canita.folder / "examples")
    monkeypatch.chdir(canita.folder)

    def follow(guide):
        printed, federation = {}, []
        env = {"CANITA_NO_REPORT": "1"}  # Drawing takes longer than training.
        for program, *words in shell_lines(f"guides/{guide}.md"):
            words = [word.replace("train.example.org", "127.0.0.1") for word in words]
            if program == "cd":
                canita.folder /= words[0]
                monkeypatch.chdir(canita.folder)
            elif program == "python":
                runpy.run_path(words[0], run_name="__main__")
            elif program != "canita":
                assert program == "kubectl" or "compose" in words
            elif words[0] == "server":
                federation.append(canita.start(*words, "--listen", "127.0.0.1:0", env=env))
            elif words[0] == "client":
                federation.append(canita.start(*words, "--server", federation[0].address))
            else:
                while federation:
                    printed["server"] = federation.pop().finish()
                printed[words[0]] = canita(*words, env=env)
        assert not federation, "no later command waited for the server"
        return printed

    return follow
