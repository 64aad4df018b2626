"""`canita split`."""

from pathlib import Path

import click

from canita.cli.data_options import read_options
from canita.cli.groups import Group
from canita.cli.repeats import PathCheckingCommand
from canita_client.data.options import ReadOptions
from canita_common.limits import MAX_CLIENTS


@click.command(
    "split",
    cls=PathCheckingCommand,
    first=["--clients", "--out", "--partition", "--seed", "--label"],
)
@click.argument("source", metavar="SRC")
@Group.DATA.option(
    "--clients",
    metavar="N",
    type=click.IntRange(1, MAX_CLIENTS),
    required=True,
    help="How many files to write.",
)
@Group.RESULTS.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the files.",
)
@Group.DATA.option(
    "--partition",
    metavar="KIND",
    default="contiguous",
    help="How to divide the rows: contiguous, iid, label or dirichlet:A.",
)
@Group.DATA.option(
    "--seed",
    metavar="S",
    type=click.IntRange(0, 2**64 - 1),
    default=0,
    help="The seed of a random partition.",
)
@read_options
def command(
    source: str, clients: int, out: Path, partition: str, seed: int, read: ReadOptions
) -> None:
    """Write one data file per client.

    DIR/client-0, DIR/client-1, ... hold the rows that `canita run` gives each rank with the same
    --partition and --seed. They keep all columns of SRC and its format, but a workbook gives CSV.
    """
    from canita.tools.split import split

    files = split(source, read, out, clients, partition, seed)
    lines = [f"{path}  {rows:,} row{'s' * (rows > 1)}" for path, rows in files.items()]
    if len(lines) > 24:
        lines[3:-1] = ["..."]
    click.echo("\n".join(lines))
