"""The `canita` command. Each subcommand is a module here, imported only when it is used."""

import importlib
import logging
import os
import sys

import click

from canita_common.errors import CanitaError

COMMANDS = (
    "run",
    "server",
    "client",
    "compare",
    "reproduce",
    "report",
    "predict",
    "evaluate",
    "split",
    "certs",
    "health",
)


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"canita.cli.{cmd_name}").command
        for parameter in command.params:
            if isinstance(parameter, click.Option):
                flag = max(parameter.opts, key=len).lstrip("-")
                parameter.envvar = "CANITA_" + flag.upper().replace("-", "_")
        return command


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog="Every option can also be set in the environment, as CANITA_<OPTION>.",
)
@click.version_option(package_name="canita")
def _canita() -> None:
    """Federated convex optimisation over gRPC with really compressed messages."""


def main() -> None:
    # Nothing here gains from BLAS threads, and those of many client processes fight each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log = logging.getLogger("canita")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        _canita(prog_name="canita")
    except CanitaError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
    except MemoryError:
        click.echo("Error: out of memory. Use fewer rows, features or clients here.", err=True)
        sys.exit(1)
