"""`canita evaluate`."""

import json
from pathlib import Path
from typing import Any

import click

from canita.cli.data_options import model_and_data, read_options
from canita.cli.output import standard_output
from canita_client.data.options import ReadOptions


@click.command("evaluate")
@model_and_data
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with all digits.")
@read_options
def command(folder: Path, source: str, as_json: bool, read: ReadOptions) -> None:
    """Measure a model on labelled data.

    DIR is a run's folder or its model.npz. Prints the mean loss without the --l2 penalty, and
    accuracy and AUC for a classifier or RMSE for a regression.
    """
    from canita.model import load

    results = load(folder).evaluate(source, **vars(read))
    with standard_output() as stdout:
        print(json.dumps(results) if as_json else _text(results), file=stdout)


def _text(results: dict[str, Any]) -> str:
    def shown(name: str, value: float | None) -> str:
        if value is None:
            return "undefined, since the rows hold a single class"
        return format(value, "," if name == "rows" else ".6g")

    return "\n".join(f"{name:10}{shown(name, value)}" for name, value in results.items())
