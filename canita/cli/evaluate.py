"""`canita evaluate`."""

import json
from pathlib import Path

import click

from canita.cli.data_options import model_and_data, read_options
from canita.cli.groups import Group
from canita.cli.model_options import stored_model_option
from canita.cli.repeats import PathCheckingCommand
from canita_client.data.options import ReadOptions
from canita_common.wire import printable


@click.command("evaluate", cls=PathCheckingCommand, first=["--data", "--json", "--model"])
@model_and_data
@Group.RESULTS.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object, with all digits."
)
@stored_model_option
@read_options
def command(folder: Path, source: str, as_json: bool, model: str | None, read: ReadOptions) -> None:
    """Measure a model on labelled data.

    DIR is a run's folder or its model.npz. Prints the mean loss without the --l2 penalty, and
    accuracy and AUC for a classifier or RMSE for a regression.
    """
    from canita.model.trained import load

    trained = load(folder, model)
    results = trained.evaluate(source, **vars(read))
    if as_json:
        click.echo(json.dumps(results))
        return
    for name, value in results.items():
        if value is None:
            click.echo(f"{name:10}undefined, since the rows hold a single class")
        else:
            click.echo(f"{name:10}{value:{',' if name == 'rows' else '.6g'}}")
    if trained.modelled_class:
        click.echo(f"{'models':10}the probability of {printable(trained.modelled_class)}")
