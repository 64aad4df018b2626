"""`canita server`."""

from pathlib import Path
from typing import Any

import click

from canita.cli.groups import Group
from canita.cli.network_options import network_options
from canita.cli.progress import conclude, progress
from canita.cli.repeats import PathCheckingCommand
from canita.cli.training_options import run_options, training_options
from canita.system import loop
from canita.system.signals import stopping
from canita_common.transport.channel import DEFAULT_ADDRESS, Address, choose_security
from canita_server.options import Options, Policy
from canita_server.run import Run
from canita_server.storage.folder import open_folder
from canita_server.transport.service import Service


@click.command(
    cls=PathCheckingCommand,
    first=["--clients", "--listen", "--tls", "--auto", "--method", "--rounds", "--out", "--resume"],
    short_help="Coordinate clients that are started separately.",
)
@Group.CONNECTION.option(
    "--listen",
    default=DEFAULT_ADDRESS,
    metavar="HOST:PORT",
    help="Where clients connect. Port 0 takes any free port.",
)
@training_options(required=["clients"])
@run_options
@network_options
@Group.CONNECTION.option(
    "--shared-certificate",
    is_flag=True,
    help="Let several client processes join with one certificate, as replicas do.",
)
@Group.CONNECTION.option(
    "--health-listen",
    metavar="HOST:PORT",
    help="Also offer the health service alone, in plaintext, for probes without a certificate.",
)
def command(
    listen: str,
    options: Options,
    out: Path | None,
    resume: bool,
    no_report: bool,
    limits: dict[str, Any],
    tls: Path | None,
    insecure: bool,
    keepalive: float,
    shared_certificate: bool,
    health_listen: str | None,
) -> None:
    """Coordinate clients that are started separately. The server never sees their data."""
    address, health = Address.parse(listen), Address.parse(health_listen) if health_listen else None
    security = choose_security(address, tls, insecure)
    policy = Policy(**limits, shared_certificate=shared_certificate)

    async def serve(service: Service) -> None:
        async with service.listening(address, security, keepalive, health):
            await service.serve()

    with open_folder(out, options, resume) as folder:
        with progress(options.rounds) as show:
            run = Run(options, policy, folder, on_row=show)
            with stopping(run.stop):
                loop.run(serve(Service(run)))
                outcome = run.outcome({"command": "server"})
        conclude(outcome, report=not no_report)
