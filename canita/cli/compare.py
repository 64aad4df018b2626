"""`canita compare`."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from canita.cli.data_options import read_options, training_data
from canita.cli.grid_options import chosen_seeds, jobs_option, listed, seed_options
from canita.cli.repeats import PathCheckingCommand
from canita.cli.report import figures_option
from canita.cli.training_options import option_flags
from canita_client.data.options import ReadOptions
from canita_common.errors import InputError, RunError

_SEEDS = 3


@click.command(cls=PathCheckingCommand)
@training_data(default="synthetic")
@read_options
@click.option(
    "--methods",
    "--method",
    metavar="LIST",
    multiple=True,
    help="Separated by commas.  [default: every method that can run]",
)
@click.option(
    "--compressors",
    "--compressor",
    metavar="LIST",
    multiple=True,
    help="For the methods that compress. Separated by commas.  [default: each one's own]",
)
@seed_options(default=_SEEDS)
@click.option(
    "--target-gap", type=float, default=1e-3, help="The table gives the cost of f* plus this."
)
@option_flags(omit=("method", "compressor", "seed", "standard_errors", "test_every"))
@click.option(
    "--transport",
    type=click.Choice(["inprocess", "grpc"]),
    help="grpc also measures the sockets.  [default: inprocess, or grpc with --link]",
)
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="Connections that the clients share; with grpc, processes.  [default: one per client]",
)
@click.option("--link", metavar="RATE,RTT", help="Throttle each connection, as in 1Mbit,40ms.")
@jobs_option
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Runs that it holds already are skipped.  [default: under runs/, named by the options]",
)
# A comparison always resumes. The flag is taken so that a `run` command line carries over.
@click.option("--resume", is_flag=True, hidden=True, expose_value=False)
@click.option("--no-report", is_flag=True, help="Write the CSV files, but draw nothing.")
@figures_option
def command(
    data: str,
    read: ReadOptions,
    methods: tuple[str, ...],
    compressors: tuple[str, ...],
    seeds: tuple[str, ...],
    seed: tuple[str, ...],
    target_gap: float,
    transport: str | None,
    workers: int | None,
    link: str | None,
    jobs: int | None,
    out: Path | None,
    no_report: bool,
    formats: tuple[str, ...],
    **training: Any,
) -> None:
    """Run several methods, compressors and seeds on one problem."""
    from canita.comparison import grid, sweep
    from canita.comparison.executors.processes import in_processes
    from canita.local import cores
    from canita.report import remove_report, results, write_report
    from canita.report.comparison import read_comparison
    from canita_client.data import load

    if not 0 < target_gap < math.inf:
        raise InputError(f"--target-gap must be a finite number above 0, not {target_gap}.")
    specs, numbers = listed(compressors), chosen_seeds(seeds, seed, _SEEDS)
    planned = grid.plan(training, listed(methods), specs, numbers)
    target_gap = planned.target_gap or target_gap
    setting = sweep.Setting.choose(planned.cells[0].clients, transport, workers, link)
    rows = load(data, read)
    if not listed(methods):
        planned = grid.without_long_rounds(planned, rows)

    data_flags = {"data": data, **asdict(read)}
    flags = {
        **data_flags,
        "methods": ",".join(listed(methods)) or None,
        "compressors": ",".join(specs) or None,
        "seed": ",".join(map(str, numbers)),
        "target_gap": target_gap,
        **training,
        **setting.flags,
    }
    work = sweep.Sweep(
        planned.cells, rows, setting, target_gap, "compare", flags, data_flags, planned.notes
    )
    folder = out or work.default_folder()
    sweep.run(work, folder, partial(in_processes, jobs or cores()))

    comparison = read_comparison(folder)
    click.echo(results.text(comparison))
    if no_report:
        remove_report(folder)
        results.write_csv(comparison, folder)
    else:
        write_report(folder, formats)
    click.echo(f"Results are in {click.format_filename(folder)}")
    if failed := comparison.unfinished:
        raise RunError(
            f"{len(failed)} of {len(comparison.cells)} runs failed. {failed[0].reason} "
            "The same command tries those runs again."
        )
