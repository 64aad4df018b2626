"""`canita compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from canita.cli.cluster_options import scheduler_option
from canita.cli.data_options import data_of_clients, held_out_options, read_options
from canita.cli.grid_options import chosen_seeds, jobs_option, listed, seed_options
from canita.cli.groups import Group
from canita.cli.model_options import device_option
from canita.cli.repeats import PathCheckingCommand
from canita.cli.report import figure_options
from canita.cli.training_options import option_flags
from canita.comparison import SEEDS
from canita.local import TRANSPORTS
from canita.report import FigureOptions
from canita_client.data.options import ReadOptions
from canita_common.errors import InputError

_TYPED, _INHERITED = ParameterSource.COMMANDLINE, ParameterSource.ENVIRONMENT


@click.command(
    cls=PathCheckingCommand,
    first=["--data", "--methods", "--compressors", "--tune", "--target-gap", "--rounds", "--out"],
)
@data_of_clients(default="synthetic")
@held_out_options
@read_options
@Group.METHOD.option(
    "--methods",
    "--method",
    metavar="LIST",
    multiple=True,
    help="Separated by commas.  [default: every method that can run]",
)
@Group.METHOD.option(
    "--compressors",
    "--compressor",
    metavar="LIST",
    multiple=True,
    help="For the methods that compress. Separated by commas.  [default: each one's own]",
)
@Group.METHOD.option(
    "--param",
    metavar="NAME=LIST",
    multiple=True,
    help="Values of a parameter that a method declares. Each combination is run.",
)
@seed_options(default=SEEDS)
@Group.STEPS.option(
    "--tune", is_flag=True, help="Search the powers of 2 for each method's best --step-scale."
)
@Group.STEPS.option(
    "--step-scale",
    metavar="LIST",
    help="Multiply each method's step size by each of these, as in 1,3,10, and report the best.  "
    "[default: 1]",
)
@Group.STOPPING.option(
    "--target-gap",
    type=float,
    default=1e-3,
    metavar="EPS",
    help="The table gives the cost of f* plus this.",
)
@Group.STOPPING.option(
    "--target-accuracy",
    type=float,
    metavar="SHARE",
    help="Or the cost of this accuracy on the test rows, such as 0.85.",
)
@option_flags(omit=("method", "compressor", "param", "seed", "step_scale", "standard_errors"))
@Group.MACHINES.option(
    "--transport",
    type=click.Choice(TRANSPORTS),
    help="grpc also measures the sockets.  [default: inprocess, or grpc with --link]",
)
@Group.MACHINES.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="W",
    help="Connections that the clients share; with grpc, processes.  [default: one per client]",
)
@Group.MACHINES.option(
    "--link", metavar="RATE,RTT", help="Throttle each connection, as in 1Mbit,40ms."
)
@device_option
@jobs_option
@scheduler_option
@Group.RESULTS.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Runs that it holds already are skipped.  [default: under runs/, named by the options]",
)
# A comparison always resumes. The flag is taken so that a `run` command line carries over.
@click.option("--resume", is_flag=True, hidden=True, expose_value=False)
@Group.RESULTS.option("--no-report", is_flag=True, help="Write the tables, but draw nothing.")
@figure_options
def command(
    sources: tuple[str, ...],
    tests: tuple[str, ...],
    holdout: float | None,
    read: ReadOptions,
    methods: tuple[str, ...],
    compressors: tuple[str, ...],
    seeds: tuple[str, ...],
    seed: tuple[str, ...],
    tune: bool,
    step_scale: str | None,
    target_gap: float,
    target_accuracy: float | None,
    transport: str | None,
    workers: int | None,
    link: str | None,
    device: str | None,
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
    no_report: bool,
    figures: FigureOptions,
    **training: Any,
) -> None:
    """Run several methods, compressors and seeds on one problem."""
    from canita.comparison.entry import compare, require_finished
    from canita.comparison.executors.choice import choose
    from canita.comparison.request import Request
    from canita.report import results, write_report
    from canita_client.data import load
    from canita_client.data.held_out import with_test_rows

    several = len(set(sources)) > 1
    origin = click.get_current_context().get_parameter_source
    if several and origin("clients") is ParameterSource.DEFAULT:
        training["clients"] = len(sources)
    # These two exclude each other, and what is typed overrides the environment.
    if (origin("tune"), origin("step_scale")) == (_TYPED, _INHERITED):
        step_scale = None
    if (origin("tune"), origin("step_scale")) == (_INHERITED, _TYPED):
        tune = False
    request = Request(
        training,
        methods=listed(methods),
        compressors=listed(compressors),
        seeds=chosen_seeds(seeds, seed, SEEDS),
        step_scales=[] if step_scale is None else _scales(step_scale),
        tune=tune,
        target_gap=target_gap,
        target_accuracy=target_accuracy,
        transport=transport,
        workers=workers,
        link=link,
        device=device,
    )
    executor = choose(scheduler, jobs)
    parts = [load(source, read) for source in (sources if several else sources[:1])]
    parts = with_test_rows(parts, tests, holdout, lambda test, use: load(test, read, use))
    flags: dict[str, Any] = {"files": sources} if several else {"data": sources[0]}
    flags |= {name: given for name, given in (("test", tests), ("holdout", holdout)) if given}

    data = parts if several else parts[0]
    comparison = compare(request, data, executor, out, flags | asdict(read))
    click.echo(results.text(comparison, figures.all_clients))
    if no_report:
        results.write_csv(comparison, comparison.folder, figures.all_clients)
    else:
        write_report(comparison.folder, figures)
    click.echo(f"Results are in {click.format_filename(comparison.folder)}")
    require_finished(comparison)


def _scales(text: str) -> list[float]:
    try:
        return [float(item) for item in listed([text]) or [text]]
    except ValueError:
        raise InputError(
            f"--step-scale takes numbers, as in --step-scale 0.5,1,2, not {text!r}."
        ) from None
