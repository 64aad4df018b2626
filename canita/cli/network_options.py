"""The options of a connection, which both ends take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from canita.cli.groups import Group
from canita_common.transport.channel import (
    DEFAULT_ADDRESS,
    DEFAULT_KEEPALIVE,
    SHORTEST_KEEPALIVE,
    SILENT_INTERVALS,
)


class Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if number != number:  # NaN passes every comparison with a bound.
            self.fail("give a number of seconds.", param, ctx)
        return number


server_option = Group.CONNECTION.option(
    "--server", default=DEFAULT_ADDRESS, metavar="HOST:PORT", help="The server's address."
)
tls_option = Group.CONNECTION.option(
    "--tls",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Use mutual TLS with this end's folder from `canita certs`.",
)
_insecure = Group.CONNECTION.option(
    "--insecure", is_flag=True, help="Allow plaintext beyond loopback."
)
_keepalive = Group.CONNECTION.option(
    "--keepalive",
    type=Seconds(SHORTEST_KEEPALIVE, 86_400),
    default=DEFAULT_KEEPALIVE,
    metavar="SECONDS",
    help=f"Time between heartbeats. A peer is dropped after {SILENT_INTERVALS} silent intervals.",
)


def network_options(function: Callable[..., Any]) -> Callable[..., Any]:
    return tls_option(_insecure(_keepalive(function)))
