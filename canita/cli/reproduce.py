"""`canita reproduce`."""

from pathlib import Path

import click

from canita.cli.grid_options import chosen_seeds, jobs_option, listed, seed_options
from canita.cli.repeats import PathCheckingCommand
from canita.cli.report import figures_option
from canita_common.errors import InputError

_DATASETS = ("a9a", "mushrooms", "w8a")


@click.command(
    cls=PathCheckingCommand,
)
@click.option(
    "--datasets",
    metavar="LIST",
    multiple=True,
    help=f"The paper's data sets to run.  [default: {','.join(_DATASETS)}]",
)
@click.option(
    "--rounds",
    type=click.IntRange(min=1),
    default=1000,
    help="CANITA's rounds. DIANA and QSGD get twice as many, and so the same bits.",
)
@seed_options(default=1)
@jobs_option
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    default="runs/reproduction",
    help="Where the results go. Runs that it holds already are skipped.",
)
@figures_option
def command(
    datasets: tuple[str, ...],
    rounds: int,
    seeds: tuple[str, ...],
    seed: tuple[str, ...],
    jobs: int | None,
    out: Path,
    formats: tuple[str, ...],
) -> None:
    """Run the paper's Figures 1 to 3, and check its claims."""
    from canita.comparison import reproduce
    from canita.local import cores
    from canita.report import claims, reproduction_page

    names = listed(datasets) or _DATASETS
    for name in names:
        if name not in _DATASETS:
            raise InputError(
                f"The paper's data sets are {', '.join(_DATASETS)}, not {name!r}. "
                "For other data, use canita compare."
            )
    reproduce.run(names, rounds, chosen_seeds(seeds, seed, default=1), out, jobs or cores())
    reproduction_page.write(out, formats)
    for finding in claims.findings(reproduction_page.read(out)[1]):
        click.echo(f"Claim: {finding.claim}.\n  {finding.verdict}")
    click.echo(f"Results are in {click.format_filename(out)}")
