"""The `canita` command. Each subcommand is a module here, imported only when it is used."""

import importlib
import logging
import os
import signal
import sys
from contextlib import suppress
from functools import partial
from types import FrameType

import click

from canita.cli import streams
from canita.system.signals import SIGNALS
from canita_common.errors import CanitaError, Interrupted

_JOBS = {
    "Train on this machine": ("run", "compare", "reproduce"),
    "Train across sites": ("split", "certs", "server", "client", "health"),
    "Use the results": ("predict", "evaluate", "report"),
}
COMMANDS = tuple(name for names in _JOBS.values() for name in names)
"""In the order of use."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"canita.cli.{cmd_name}").command
        for parameter in command.params:
            if isinstance(parameter, click.Option):
                flags = (flag[2:] for flag in parameter.opts if flag.startswith("--"))
                parameter.envvar = ["CANITA_" + flag.upper().replace("-", "_") for flag in flags]
                # Under click 8.2.0, Option's own method turns a flag on for any text, even "false".
                as_text = partial(click.Parameter.resolve_envvar_value, parameter)
                parameter.resolve_envvar_value = as_text  # type: ignore[method-assign]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for job, names in _JOBS.items():
            commands = {name.ljust(width): self.get_command(ctx, name) for name in names}
            rows = [(name, c.get_short_help_str(200)) for name, c in commands.items() if c]
            with formatter.section(job):
                formatter.write_dl(rows)


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog="Every option can also be set in the environment, as CANITA_<OPTION>.",
)
@click.version_option(package_name="canita")
def _canita() -> None:
    """Federated training of linear models and networks, with really compressed messages.

    Begin with `canita run`, which needs no data. `canita COMMAND --help` has each one's options.
    """


class _Handler(logging.Handler):
    """Looks up standard error for each line, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A terminal that has gone must not end a run.
            print(self.format(record), file=sys.stderr, flush=True)


class _Signalled(SystemExit):
    """A kind of SystemExit, so that no `except Exception` in asyncio or a user's code stops it."""


def _leave(number: int, _frame: FrameType | None) -> None:
    raise _Signalled(str(Interrupted(signal.Signals(number))))


def main() -> None:
    # Nothing here gains from BLAS threads, and those of many client processes fight each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in SIGNALS:
        signal.signal(number, _leave)
    # A server needs two descriptors for each connection. Windows has no such limit to raise.
    with suppress(ImportError, ValueError, OSError):
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2**16), most))
    handler = _Handler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log = logging.getLogger("canita")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with streams.guarded():
            _canita(prog_name="canita")
    except CanitaError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
    except _Signalled as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except MemoryError:
        click.echo("Error: out of memory. Use fewer rows, features or clients here.", err=True)
        sys.exit(1)
