"""From the keywords of `fit` and `compare` to the fields of `Options`, and to a folder."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from canita.api.objects import Objects
from canita_client.data import Dataset
from canita_common.errors import InputError
from canita_server.options import Options, automatic


class _Default:
    """Marks a default, so that it can be told from the same value given by the caller."""


class _DefaultInt(_Default, int):
    pass


class _DefaultText(_Default, str):
    pass


DEFAULT_METHOD = _DefaultText(Options.method)
DEFAULT_ROUNDS = _DefaultInt(Options.rounds)
DEFAULT_INTERCEPT: Any = _DefaultInt(Options.intercept)


def training_options(
    arguments: Mapping[str, Any], data: Dataset | list[Dataset], objects: Objects
) -> dict[str, Any]:
    """The fields that are among the `arguments`, and what `auto` adds. `objects` takes a user's."""
    names: dict[str, Any] = {
        "method": objects.method,
        "loss": objects.loss,
        "model": objects.model,
        "compressor": partial(objects.compressor, keyword="compressor"),
        "downlink": partial(objects.compressor, keyword="downlink"),
    }
    given = {
        name: names[name](arguments[name]) if name in names else arguments[name]
        for name in (each.name for each in fields(Options))
        if name in arguments and not _is_left_open(name, arguments[name])
    }
    if isinstance(data, list):
        given["clients"] = len(data)
    return given | (automatic(given, objects.found) if arguments.get("auto") else {})


def out_folder(out: object) -> Path | None:
    if not isinstance(out, str | PathLike | None):
        raise InputError(f'out must name a folder, such as "runs/first", not {out!r}.')
    return None if out is None else Path(out)


def _is_left_open(name: str, value: object) -> bool:
    if value is None:
        usual = getattr(Options, name)
        return usual is None or name in ("clients", "rounds", "intercept", "standard_errors")
    return isinstance(value, _Default)
