"""Loading a user's own code from `module:name`.

Call this only with a value from this process's own options, never with one that a peer sent.
"""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from canita_common.errors import InputError

_MACHINERY = ("canita_common", "importlib", "_frozen_importlib", "_frozen_importlib_external")


def is_reference(spec: str) -> bool:
    """Say whether `spec` has the form `package.module:name`."""
    module, _, name = spec.partition(":")
    return name.isidentifier() and all(part.isidentifier() for part in module.split("."))


def load(spec: str, methods: Sequence[str]) -> Any:
    """Import `module:name`, instantiate it if it is a class, and check that it has `methods`."""
    found = find(spec)
    found = instantiate(found, spec) if inspect.isclass(found) else found
    require_methods(found, methods, spec)
    return found


def find(spec: str) -> Any:
    """Import `module:name`."""
    if not is_reference(spec) or spec.partition(":")[0].endswith(".py"):
        raise InputError(
            f"{spec!r} is not of the form module:name. For the class Mine in the file "
            "tools/mine.py, write tools.mine:Mine."
        )
    module_name, _, name = spec.partition(":")
    module = import_module(module_name, spec)
    if not hasattr(module, name):
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"Cannot load {spec}: {where} defines nothing called {name}.")
    return getattr(module, name)


def instantiate(kind: type, spec: str) -> Any:
    try:
        return kind()
    except Exception as error:
        raise InputError(
            f"Cannot load {spec}: {kind.__name__}() raised {describe(error)}{_entry_line(error)}. "
            "Name a class that needs no arguments, or an instance."
        ) from error


def require_methods(found: object, methods: Sequence[str], label: str) -> None:
    missing = [method for method in methods if not callable(getattr(found, method, None))]
    if missing:
        raise InputError(
            f"{label} lacks {', '.join(missing)}. It needs the methods {', '.join(methods)}."
        )


def describe(error: BaseException) -> str:
    """Put an exception from a user's code in one line, since no traceback is shown."""
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def source_line(function: Callable[..., object], error: BaseException | None = None) -> str:
    """Name the last line of the function's file that the error passed, or else its first line."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return ""
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    lines = [line for frame, line in frames if frame.f_code.co_filename == code.co_filename]
    # The file's folder is left out, because a peer may be shown the message.
    return f" ({Path(code.co_filename).name}, line {lines[-1] if lines else code.co_firstlineno})"


def _entry_line(error: BaseException) -> str:
    """Name the last line that the error passed in the first file that this module called into."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _MACHINERY
    ]
    own = [f" ({Path(file).name}, line {line})" for file, line in frames if file == frames[0][0]]
    return own[-1] if own else ""


def import_module(module_name: str, spec: str) -> ModuleType:
    # Last on the path, so that a stray file here cannot stand in for an installed package. It
    # stays there because the module may import its neighbours later.
    here = str(Path.cwd())
    if here not in sys.path:
        sys.path.append(here)
    importlib.invalidate_caches()
    try:
        return importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            raise InputError(
                f"Cannot load {spec}: there is no module {module_name} in {here} or among the "
                "installed packages. Run from its folder, or add that folder to PYTHONPATH."
            ) from error
        raise InputError(
            f"Cannot load {spec}: importing {module_name} raised {describe(error)}"
            f"{_entry_line(error)}."
        ) from error
