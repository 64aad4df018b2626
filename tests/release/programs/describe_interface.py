"""Write canita's public names with their signatures, and its commands with their flags."""

import inspect
import json
import runpy
import sys
from pathlib import Path
from typing import Protocol
from unittest import mock

import click

import canita


def plain(default):
    """None stands for every way of saying "not given", and one value for a list of one."""
    if isinstance(default, list | tuple):
        return plain(default[0]) if len(default) == 1 else list(map(plain, default)) or None
    if isinstance(default, Path):
        return str(default)
    return default if isinstance(default, str | int | float) else None


def signature(function):
    return {
        name: {
            "position": index if p.kind <= p.POSITIONAL_OR_KEYWORD else None,
            "keyword": p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY),
            "required": p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD),
            "default": plain(p.default),
        }
        for index, (name, p) in enumerate(inspect.signature(function).parameters.items())
    }


def public_names():
    """Each name, and each public member of a class, with its signature if it is a function.

    A protocol lists what canita asks of a user's class, so it may shrink. call_fit.py shows that
    classes written for the released protocols still work.
    """
    found = {}
    for name in canita.__all__:
        value = getattr(canita, name)
        found[name] = signature(value) if inspect.isfunction(value) else {}
        if inspect.isclass(value) and Protocol not in value.__bases__:
            for member in [*dir(value), *inspect.get_annotations(value)]:
                if not member.startswith("_"):
                    held = getattr(value, member, None)
                    found[f"{name}.{member}"] = signature(held) if inspect.isfunction(held) else {}
    return found


def flags(command):
    found = {}
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for p in command.params:
        variables = [p.envvar] if isinstance(p.envvar, str) else p.envvar or []
        names = [f"argument {arguments.index(p)}"] if p in arguments else p.opts + p.secondary_opts
        is_flag = getattr(p, "is_flag", False)
        for name in names:
            found[name] = {
                "required": p.required,
                "default": bool(plain(p.default)) if is_flag else plain(p.default),
                "takes_value": not is_flag,
                "repeats": p.multiple or p.nargs == -1,
                "choices": list(getattr(p.type, "choices", ())),
                "variables": list(variables),
            }
    return found


def commands():
    """Catches the group that `python -m canita` starts, wherever it is defined."""
    with mock.patch.object(click.Group, "main", autospec=True) as main:
        runpy.run_module("canita", run_name="__main__")
    group = main.call_args.args[0]
    context = click.Context(group)
    named = {name: group.get_command(context, name) for name in group.list_commands(context)}
    return {name: flags(command) for name, command in {"canita": group, **named}.items()}


if __name__ == "__main__":
    described = {"file": canita.__file__, "names": public_names(), "commands": commands()}
    Path(sys.argv[1]).write_text(json.dumps(described))
