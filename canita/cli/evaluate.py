"""`canita evaluate`."""

import json
import logging
from itertools import starmap
from pathlib import Path

import click

from canita.cli.data_options import model_and_data, read_options
from canita.cli.repeats import PathCheckingCommand
from canita_client.data.options import ReadOptions
from canita_common.wire import printable

log = logging.getLogger("canita")


@click.command("evaluate", cls=PathCheckingCommand)
@model_and_data
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with all digits.")
@read_options
def command(folder: Path, source: str, as_json: bool, read: ReadOptions) -> None:
    """Measure a model on labelled data.

    DIR is a run's folder or its model.npz. Prints the mean loss without the --l2 penalty, and
    accuracy and AUC for a classifier or RMSE for a regression.
    """
    from canita.model.trained import load

    model = load(folder)
    results = model.evaluate(source, **vars(read))
    click.echo(json.dumps(results) if as_json else "\n".join(starmap(_line, results.items())))
    if model.modelled_class:
        log.info("The model gives the probability of %s.", printable(model.modelled_class))


def _line(name: str, value: float | None) -> str:
    if value is None:
        return f"{name:10}undefined, since the rows hold a single class"
    return f"{name:10}{value:{',' if name == 'rows' else '.6g'}}"
