"""`canita certs`."""

from pathlib import Path

import click

from canita.cli.groups import Group, GroupedCommand
from canita_common.limits import MAX_CLIENTS


@click.command("certs", cls=GroupedCommand)
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.argument("more_hosts", metavar="", nargs=-1)
@Group.CONNECTION.option(
    "--host",
    "hosts",
    metavar="NAME...",
    multiple=True,
    help="Each DNS name or IP address by which clients reach the server.",
)
@Group.DATA.option(
    "--clients",
    metavar="N",
    type=click.IntRange(0, MAX_CLIENTS),
    required=True,
    help="How many clients there are in all.",
)
@Group.CONNECTION.option(
    "--days",
    metavar="N",
    type=click.IntRange(1, 3650),
    default=825,
    help="How long new certificates are valid.",
)
def command(
    folder: Path, more_hosts: tuple[str, ...], hosts: tuple[str, ...], clients: int, days: int
) -> None:
    """Make a private authority and the certificates for --tls.

    Give DIR/server to the server and DIR/client-0, DIR/client-1, ... to one client each. Keep
    DIR/ca to yourself. Nothing is overwritten: repeat the command with a larger N to add clients.
    """
    from canita.tools.certs import make_certificates

    # Click has no option with many values, so those after the first arrive as arguments.
    if more_hosts and not hosts:
        raise click.UsageError(f"Got an extra argument, {more_hosts[0]}. Put --host before it.")
    names = [path.name for path in make_certificates(folder, hosts + more_hosts, clients, days)]
    if not names:
        click.echo(f"The certificates in {folder} are complete and valid.")
        return
    if len(names) > 6:
        names[3:-1] = ["..."]
    click.echo(f"Made {', '.join(names)} in {folder}.")
