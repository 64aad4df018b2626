"""`canita report`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from canita.cli.grid_options import listed
from canita.cli.groups import Group
from canita.report.options import COSTS, FORMATS, SCALES, FigureOptions

_OPTIONS = (
    Group.FIGURES.option(
        "--figures",
        "formats",
        type=click.Choice(FORMATS),
        multiple=True,
        help="Save the figures in this format as well as SVG. May be repeated.",
    ),
    Group.FIGURES.option(
        "--across",
        metavar="LIST",
        multiple=True,
        help=f"The costs that get a figure each: {', '.join(COSTS)}.  "
        "[default: all but gradients and paper-bits]",
    ),
    *(
        Group.FIGURES.option(
            f"--{axis}-scale",
            type=click.Choice(SCALES),
            help=f"The scale {way}.  [default: what suits each figure]",
        )
        for axis, way in (("x", "across"), ("y", "upwards"))
    ),
    Group.FIGURES.option(
        "--all-clients", is_flag=True, help="Show the costs of all clients, not per client."
    ),
)


def figure_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options of figures to a command, which gets them as `figures: FigureOptions`."""

    @functools.wraps(function)
    def gathered(
        formats: tuple[str, ...],
        across: tuple[str, ...],
        x_scale: str | None,
        y_scale: str | None,
        all_clients: bool,
        **others: Any,
    ) -> None:
        figures = FigureOptions(formats, listed(across), x_scale, y_scale, all_clients)
        function(figures=figures, **others)

    decorated: Callable[..., None] = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@figure_options
def command(folder: Path, figures: FigureOptions) -> None:
    """Draw the report.html of a run or a comparison again."""
    from canita.report import write_report

    click.echo(click.format_filename(write_report(folder, figures)))
