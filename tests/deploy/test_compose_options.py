"""docker-compose.yml hands each option from the user's environment to the command that takes it."""

from pathlib import Path

import pytest
import yaml

from canita.cli import _canita

COMPOSE_FILE = Path(__file__).parents[2] / "docker-compose.yml"
WIRING = {
    "server": {"--listen", "--health-listen", "--tls", "--insecure", "--shared-certificate"},
    "client": {"--server", "--tls", "--insecure", "--shard", "--count", "--name", "--out"},
}
"""How the containers find and tell each other apart, which is for the file to decide.

The replicas keep no results of their own, since the server's folder is on the same machine.
"""


@pytest.mark.parametrize("service", WIRING)
def test_every_option_is_passed_on(service):
    environment = yaml.safe_load(COMPOSE_FILE.read_text())["services"][service]["environment"]
    passed = {name for name, value in environment.items() if not value or f"${{{name}" in value}
    options = _canita.get_command(None, service).params
    missing = [
        option.envvar
        for option in options
        if WIRING[service].isdisjoint(option.opts) and passed.isdisjoint(option.envvar)
    ]
    assert missing == [], f"add these to the {service}'s environment in docker-compose.yml"
