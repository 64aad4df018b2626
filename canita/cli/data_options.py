"""The options that say how to read a data file, for every command that reads one."""

import functools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from canita_client.data.options import ReadOptions


class _Columns(click.types.StringParamType):
    # click would cut CANITA_IGNORE at spaces, which column names may contain.
    envvar_list_splitter = "\n"


_OPTIONS = (
    click.option(
        "--label", metavar="COLUMN", help="A table's label column: its name, or its number from 1."
    ),
    click.option(
        "--ignore",
        metavar="COLUMNS",
        multiple=True,
        type=_Columns(),
        help="Columns of a table to leave out, such as ids. Separate them with commas.",
    ),
    click.option(
        "--header",
        type=click.Choice(["yes", "no"]),
        help="Whether a table has a row of column names.  [default: detected]",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark.  [default: detected]",
    ),
    click.option(
        "--encoding", metavar="NAME", help="A file's code page, as in cp1251.  [default: detected]"
    ),
)


def read_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, whose function receives them as `read: ReadOptions`."""

    @functools.wraps(function)
    def command(*args: Any, **options: Any) -> Any:
        read = {field.name: options.pop(field.name) for field in fields(ReadOptions)}
        read["header"] = {"yes": True, "no": False, None: None}[read["header"]]
        return function(*args, read=ReadOptions(**read), **options)

    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def training_data(**settings: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --data, with a `default` or as `required`."""
    text = "A file, or a9a, mushrooms, w8a, or synthetic[:ROWS:FEATURES]."
    return click.option("--data", metavar="SRC", help=text, **settings)


def model_and_data(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add DIR and --data, which the function receives as `folder` and `source`."""
    data = click.option(
        "--data", "source", metavar="SRC", required=True, help="A data file, or a data set's name."
    )
    return click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))(data(function))
