"""The source files that a user's `module:name` depends on, so that an edit to any is noticed.

They are found by reading import statements, those inside functions too. Where that cannot tell,
too many files count rather than too few: a needless run costs less than a stale result.
"""

import ast
import hashlib
import inspect
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path

from canita_common import plugins
from canita_common.extensions import Extensions

_LEFT_OUT = {"canita", "canita_client", "canita_common", "canita_server", "numpy", "scipy"}
"""With the standard library, what every cell depends on, even one with no code of a user's."""

_LOADERS = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module"}
"""Functions that import what their first argument names."""


class Sources:
    """Users' files as they were when first asked about. Built-in names have no files.

    Nor have `objects`, whose state no file shows.
    """

    def __init__(self, objects: Extensions | None = None) -> None:
        self._objects = {name for known in vars(objects or Extensions()).values() for name in known}
        self._by_reference: dict[str, dict[Path, str]] = {}

    def digest(self, *specs: str) -> str | None:
        """A text that changes with any of the files, but not with the folder that they are in."""
        files = self.files(*specs)
        objects = sorted(self._objects.intersection(specs))
        return " ".join([*(files[path] for path in sorted(files)), *objects]) or None

    def has_objects(self, *specs: str) -> bool:
        return not self._objects.isdisjoint(specs)

    def edited(self, *specs: str) -> Path | None:
        """One of the files that has changed since, if any has."""
        files = self.files(*specs)
        return next((path for path in files if _digest(path) != files[path]), None)

    def files(self, *specs: str) -> dict[Path, str]:
        """Each with the hash of its content."""
        files: dict[Path, str] = {}
        for reference in filter(plugins.is_reference, set(specs) - self._objects):
            if reference not in self._by_reference:
                self._by_reference[reference] = {path: _digest(path) for path in _paths(reference)}
            files |= self._by_reference[reference]
        return files


def _paths(reference: str) -> Iterator[Path]:
    module, _, name = reference.partition(":")
    own_package = module.partition(".")[0]
    libraries = [Path(each) for each in (*site.getsitepackages(), site.getusersitepackages())]
    waiting, seen = [module, *_defining_modules(module, name)], {""}
    while waiting:
        module = waiting.pop()
        package = module.partition(".")[0]
        common = package in _LEFT_OUT or package in sys.stdlib_module_names
        if module in seen or (common and package != own_package):
            continue
        seen.add(module)
        waiting.append(module.rpartition(".")[0])  # Importing it runs its package's __init__.py.
        spec = _locate(module)
        if not (spec and spec.origin and spec.has_location):
            continue
        yield (path := Path(spec.origin))
        if package == own_package or not any(map(path.is_relative_to, libraries)):
            waiting += _imports(path, spec.parent or "")
        elif module == package and spec.submodule_search_locations:
            yield from path.parent.rglob("*.py")  # Quicker than following a library's imports.


def _defining_modules(module: str, name: str) -> Iterator[str]:
    """Where the module's globals and the named class come from, however they were imported."""
    loaded = plugins.import_module(module, f"{module}:{name}")
    named = getattr(loaded, name, None)
    classes = (named if inspect.isclass(named) else type(named)).__mro__
    for value in (*vars(loaded).values(), *classes):
        if inspect.ismodule(value):
            yield value.__name__
        elif inspect.isclass(value) or inspect.isfunction(value):
            yield value.__module__ or ""


def _locate(module: str) -> ModuleSpec | None:
    """As `find_spec`, but without running the packages above the module."""
    package, _, last = module.rpartition(".")
    with suppress(ImportError, ValueError):
        if not package or module in sys.modules:
            return find_spec(module)
        above = _locate(package)
        if above and above.submodule_search_locations:
            spec = PathFinder.find_spec(last, list(above.submodule_search_locations))
            if spec:
                spec.name = module
            return spec
    return None


def _imports(path: Path, package: str) -> Iterator[str]:
    """Every name that may be a module which this file imports."""
    names: list[str] = []
    with suppress(SyntaxError, ValueError):  # A compiled module, or one that cannot be imported.
        for node in ast.walk(ast.parse(_read(path))):
            match node:
                case ast.Import(aliases):
                    names += [alias.name for alias in aliases]
                case ast.ImportFrom(module, aliases, level):
                    above = "." * level + (f"{module}." if module else "")
                    names += [above + alias.name for alias in aliases]
                case ast.Call(ast.Name(call) | ast.Attribute(_, call), given) if call in _LOADERS:
                    match given:
                        case [ast.Constant(str(name))] if call != "run_path":
                            names.append(name)
                        case _:  # The name is computed, or is a file's.
                            names += _neighbours(path, package)
    for name in names:
        with suppress(ImportError):
            yield resolve_name(name, package)


def _neighbours(path: Path, package: str) -> Iterator[str]:
    """The modules in the folder of `path`, and in the folders directly below."""
    for pattern in ("*.py", "*/*.py"):
        for other in path.parent.glob(pattern):
            parts = other.relative_to(path.parent).with_suffix("").parts
            yield "." * bool(package) + ".".join(parts)


def _read(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes()
    return b""


def _digest(path: Path) -> str:
    return hashlib.sha256(_read(path)).hexdigest()
