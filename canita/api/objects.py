"""A user's Python objects, under the names by which options and peers know them."""

import re
from collections.abc import Mapping
from itertools import chain, count
from typing import Any

from canita_common import plugins
from canita_common.compressors import custom
from canita_common.errors import InputError
from canita_common.extensions import OBJECTIVE_METHODS, Extensions, checked_method, checked_model
from canita_common.methods import Method
from canita_common.methods.parameter import declared


class Objects:
    """Each method takes a keyword's value, and returns the text that stands for it."""

    def __init__(self) -> None:
        self._all = Extensions()

    @property
    def found(self) -> Extensions | None:
        """None if all were given by name, so that other processes can load them."""
        return self._all if any(vars(self._all).values()) else None

    def method(self, value: object) -> str:
        if isinstance(value, str):
            return value
        name = _name(value if isinstance(value, type) else type(value))
        instance = plugins.instantiate(value, name) if isinstance(value, type) else value
        return _register(self._all.methods, name, checked_method(instance, name))

    def loss(self, value: object) -> str:
        return _named(self._all.objectives, value, OBJECTIVE_METHODS, "loss")

    def model(self, value: object) -> str:
        if isinstance(value, str):
            return value
        name = _name(value if hasattr(value, "__name__") else type(value))
        return _register(self._all.models, name, checked_model(value, repr(value)))

    def compressor(self, value: object, keyword: str) -> str:
        return _named(self._all.compressors, value, custom.METHODS, keyword)


def assignments(method: object, param: Mapping[str, Any] | None) -> tuple[str, ...]:
    """The values of `--param`: those that an instance was made with, and then `param`."""
    if not isinstance(param, Mapping | None):
        raise InputError(f'param must be a dictionary, such as {{"p": 0.5}}, not {param!r}.')
    own = vars(method) if isinstance(method, Method) else {}
    given = {name: own[name] for name in declared(type(method)) if name in own} | dict(param or {})
    return tuple(f"{name}={value}" for name, value in given.items() if value is not None)


def _named(known: dict[str, Any], value: object, methods: tuple[str, ...], keyword: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, type):
        raise InputError(f"{keyword} is a class. Pass an instance: {keyword}={value.__name__}().")
    plugins.require_methods(value, methods, f"The {keyword} {type(value).__name__}")
    return _register(known, _name(type(value)), value)


def _register(known: dict[str, Any], name: str, value: object) -> str:
    """Further instances of a class are NAME_2, NAME_3 and so on."""
    names = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(each for each in names if known.setdefault(each, value) is value)


def _name(kind: Any) -> str:
    """In the form that the command line would take."""
    name = f"{kind.__module__}:{kind.__name__}"
    return name if plugins.is_reference(name) else "object:" + re.sub(r"\W", "_", name)
