"""`canita report`."""

from pathlib import Path

import click

from canita.report.style import FORMATS

figures_option = click.option(
    "--figures",
    "formats",
    type=click.Choice(FORMATS),
    multiple=True,
    help="Save the figures in this format as well as SVG. May be repeated.",
)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@figures_option
def command(folder: Path, formats: tuple[str, ...]) -> None:
    """Draw the report.html of a run or a comparison again."""
    from canita.report import write_report

    click.echo(click.format_filename(write_report(folder, formats)))
