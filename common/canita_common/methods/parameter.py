"""The numbers and choices that a method lets its user set with `--param NAME=VALUE`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from canita_common.errors import InputError

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Parameter:
    """Declare it in a method's class body, and read it as `self.NAME`.

    Values have the type of `default`: float, int, bool or str. A default of None stands for a
    float that the method works out itself if it is not given.
    """

    def __init__(
        self,
        default: float | str | None,
        help: str = "",
        *,
        above: float = -math.inf,
        at_least: float = -math.inf,
        at_most: float = math.inf,
        choices: Sequence[str] = (),
    ) -> None:
        self.default, self.help, self._choices = default, help, choices
        self._type = next((t for t in (bool, int, str) if isinstance(default, t)), float)
        self._bounds = {"above": above, "at least": at_least, "at most": at_most}

    def __get__(self, method: object, owner: type | None = None) -> Any:
        return self if method is None else self.default

    def __str__(self) -> str:
        kinds = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
        rules = [" or ".join(self._choices) or kinds[self._type]]
        rules += [f"{rule} {b:g}" for rule, b in self._bounds.items() if math.isfinite(b)]
        rules += [f"{self.default} by default"] * (self.default is not None)
        return f"{self.help.rstrip('.')}: " * bool(self.help) + ", ".join(rules)

    def parse(self, text: str) -> Any:
        """None if the text is no valid value."""
        if self._type is bool:
            return _FLAGS.get(text.lower())
        if self._type is str:
            return text if text in self._choices or not self._choices else None
        above, at_least, at_most = self._bounds.values()
        with suppress(ValueError, OverflowError):
            value: Any = self._type(text)
            if math.isfinite(value) and above < value and at_least <= value <= at_most:
                return value
        return None


def declared(method: type) -> dict[str, Parameter]:
    members = ((name, getattr(method, name, None)) for name in dir(method))
    return {name: member for name, member in members if isinstance(member, Parameter)}


def parse_all(name: str, method: type, assignments: Sequence[str]) -> dict[str, Any]:
    """The values of texts of the form NAME=VALUE. `name` is the method's."""
    parameters, values = declared(method), {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        values[key] = parameters[key].parse(text) if key in parameters else None
        if values[key] is None:
            fault = f"{text!r} is no value for {key}" if key in parameters else f"{key} is unknown"
            listed = "; ".join(f"{key} ({parameter})" for key, parameter in parameters.items())
            known = f"The parameters of {name} are: {listed}" if listed else f"{name} has none"
            raise InputError(f"in --param {assignment}, {fault}. {known}.")
    return values
