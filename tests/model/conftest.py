import logging

import pytest
from click.testing import CliRunner

from canita.cli import _canita


@pytest.fixture
def command(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.WARNING, "canita.client")  # `run` changes it, and this restores it.
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        quick = " --transport inprocess --no-report --out run" * line.startswith("run")
        arguments = [*(line + quick).split(), *map(str, more)]
        return CliRunner().invoke(_canita, arguments, catch_exceptions=False).stdout

    return command
