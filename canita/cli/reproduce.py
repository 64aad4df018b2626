"""`canita reproduce`."""

from pathlib import Path

import click

from canita.cli.cluster_options import scheduler_option
from canita.cli.grid_options import chosen_seeds, jobs_option, listed, seed_options
from canita.cli.groups import Group
from canita.cli.repeats import PathCheckingCommand
from canita.cli.report import figure_options
from canita.report import FigureOptions
from canita_common.errors import InputError

_DATASETS = ("a9a", "mushrooms", "w8a")


@click.command(cls=PathCheckingCommand, first=["--datasets", "--tune", "--rounds", "--out"])
@Group.DATA.option(
    "--datasets",
    metavar="LIST",
    multiple=True,
    help=f"The paper's data sets to run.  [default: {','.join(_DATASETS)}]",
)
@Group.STOPPING.option(
    "--rounds",
    metavar="T",
    type=click.IntRange(min=1),
    default=1000,
    help="CANITA's rounds. DIANA and QSGD get twice as many, and so the same bits.",
)
@Group.STEPS.option(
    "--tune", is_flag=True, help="Also search for each method's best step, as compare --tune does."
)
@seed_options(default=1)
@jobs_option
@scheduler_option
@Group.RESULTS.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    default="runs/reproduction",
    help="Where the results go. Runs that it holds already are skipped.",
)
@figure_options
def command(
    datasets: tuple[str, ...],
    rounds: int,
    tune: bool,
    seeds: tuple[str, ...],
    seed: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    out: Path,
    figures: FigureOptions,
) -> None:
    """Run the paper's Figures 1 to 3, and check its claims."""
    from canita.comparison import reproduce
    from canita.comparison.executors.choice import choose
    from canita.report import reproduction_page, write_report

    names = listed(datasets) or _DATASETS
    for name in names:
        if name not in _DATASETS:
            raise InputError(
                f"The paper's data sets are {', '.join(_DATASETS)}, not {name!r}. "
                "For other data, use canita compare."
            )
    executor = choose(scheduler, jobs)
    reproduce.run(names, rounds, chosen_seeds(seeds, seed, default=1), out, executor, tune)
    write_report(out, figures)
    click.echo(reproduction_page.text(out))
    click.echo(f"Results are in {click.format_filename(out)}")
