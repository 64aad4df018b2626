"""The options that say how to read a data file, for every command that reads one."""

import functools
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from canita.cli.groups import Group
from canita_client.data.options import ReadOptions
from canita_common.errors import InputError

_SOURCES = "A file, or a9a, mushrooms, w8a, or synthetic[:ROWS:FEATURES]."


class Lines(click.types.StringParamType):
    """Text for a repeatable option. Its environment variable holds one value on each line."""

    def split_envvar_value(self, rv: str) -> list[str]:
        # click would cut at spaces, which paths and column names may contain.
        return [line for line in rv.split("\n") if line]


_OPTIONS = (
    Group.TABLES.option(
        "--label", metavar="COLUMN", help="A table's label column: its name, or its number from 1."
    ),
    Group.TABLES.option(
        "--ignore",
        metavar="COLUMNS",
        multiple=True,
        type=Lines(),
        help="Columns of a table to leave out, such as ids. Separate them with commas.",
    ),
    Group.TABLES.option(
        "--categorical",
        metavar="COLUMNS",
        multiple=True,
        type=Lines(),
        help="Columns that are categories though they hold numbers. Text columns are anyway.",
    ),
    Group.TABLES.option(
        "--missing",
        type=click.Choice(["drop", "mean", "refuse"]),
        help="Drop rows with missing cells, fill in the pooled mean, or stop.  [default: drop, or "
        "the means of a model that has them]",
    ),
    Group.TABLES.option(
        "--positive",
        metavar="VALUES",
        multiple=True,
        type=Lines(),
        help="The labels that count as the event in this file. All others are the other class.",
    ),
    Group.TABLES.option(
        "--weights", metavar="COLUMN", help="The column that says how many times each row counts."
    ),
    Group.TABLES.option(
        "--offset",
        metavar="COLUMN",
        help="A column that is added to the score, such as the logarithm of an exposure.  "
        "[default: none, or a model's own]",
    ),
    Group.TABLES.option(
        "--sheet", metavar="NAME", help="A workbook's sheet.  [default: the only one with data]"
    ),
    Group.TABLES.option(
        "--header",
        type=click.Choice(["yes", "no"]),
        help="Whether a table has a row of column names.  [default: detected]",
    ),
    Group.TABLES.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark.  [default: detected]",
    ),
    Group.TABLES.option(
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


def _data_option(
    name: str, default: str | None = None, **settings: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    # Always `multiple`, because otherwise click keeps the last value and drops the rest unseen.
    if default is not None:
        settings["default"] = (default,)
    return Group.DATA.option("--data", name, metavar="SRC", type=Lines(), multiple=True, **settings)


def _only_source(context: click.Context, _: click.Parameter, sources: tuple[str, ...]) -> str:
    if len(set(sources)) > 1:
        raise InputError(
            f"--data is given {len(sources)} times ({', '.join(sources)}), but canita "
            f"{context.info_name} reads one file. Join the files into one, or give each a "
            "command of its own."
        )
    return sources[0] if sources else ""


def training_data(**settings: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --data for a single source, with a `default` or as `required`."""
    return _data_option("data", callback=_only_source, help=_SOURCES, **settings)


def data_of_clients(default: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add a --data that may be repeated, which the function receives as the tuple `sources`."""
    text = f"{_SOURCES} Repeat it to make one client for each file."
    return _data_option("sources", default, help=text)


def held_out_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add --test and --holdout, which the function receives as `tests` and `holdout`."""
    test = Group.DATA.option(
        "--test",
        "tests",
        metavar="FILE",
        type=Lines(),
        multiple=True,
        help="Rows that are scored and never trained on, read as --data is. Give one file, or one "
        "for each --data.",
    )
    holdout = Group.DATA.option(
        "--holdout",
        type=float,
        metavar="SHARE",
        help="Or set this share of the rows aside for that, such as 0.2.",
    )
    return test(holdout(function))


def model_and_data(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add DIR and --data, which the function receives as `folder` and `source`."""
    text = "A data file, or a data set's name."
    data = _data_option("source", callback=_only_source, required=True, help=text)
    return click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))(data(function))
