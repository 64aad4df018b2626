"""Whether a worker has the same code as this machine: canita's, and the user's own."""

import hashlib
import inspect
import io
import site
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle

from canita.comparison.executors import Job
from canita.comparison.sources import Sources
from canita_common import plugins
from canita_common.errors import InputError
from canita_common.extensions import Extensions

_PACKAGES = ("canita", "canita_client", "canita_common", "canita_server")
_CODE_OPTIONS = ("loss", "method", "compressor", "downlink", "model")

Files = Mapping[str, Mapping[str, str]]
"""For each `module:name`, the digests of the files that it needs, each with the file's name."""


@cache
def canita_digest() -> str:
    """Two installs from git can have one version number, and different code."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        folder = Path(inspect.getfile(import_module(package))).parent
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class UsersCode:
    """The objects that go to the workers, and the files that they must have already."""

    def __init__(self, objects: Extensions | None) -> None:
        self._sources = Sources()
        self._sent = {name for kind in vars(objects or Extensions()).values() for name in kind}
        pickler = _Pickler(file := io.BytesIO())
        try:
            pickler.dump(objects)
        except Exception as error:
            raise InputError(
                f"Cannot send {', '.join(sorted(self._sent))} to the Dask workers: "
                f"{plugins.describe(error)}. Put it in a module that they can import, and give "
                "it as 'module:name'."
            ) from error
        self.pickled, self._imported = file.getvalue(), pickler.imported

    def files(self, job: Job) -> Files:
        named = {job["options"].get(option) or "" for option in _CODE_OPTIONS} - self._sent
        references = filter(plugins.is_reference, sorted(named | self._imported))
        return {reference: self._own_files(reference) for reference in references}

    def _own_files(self, reference: str) -> dict[str, str]:
        """Libraries that it imports may differ, as torch's build for a GPU does."""
        package = reference.partition(":")[0].partition(".")[0]
        return {
            digest: path.name
            for path, digest in self._sources.files(reference).items()
            if _library(path) in (None, package)
        }


def check_files(files: Files) -> None:
    """On a worker: raise InputError unless it has these files."""
    sources = Sources()
    for reference, needed in files.items():
        found = set(sources.files(reference).values())
        if other := [name for digest, name in needed.items() if digest not in found]:
            raise InputError(
                f"Its copy of {other[0]}, which {reference} needs, is missing or differs from "
                "this machine's. Give it the same file."
            )


def _library(path: Path) -> str | None:
    """The installed package or module that the file belongs to, if any."""
    folders: Iterable[str] = (*site.getsitepackages(), site.getusersitepackages())
    inside = (path.relative_to(folder) for folder in folders if path.is_relative_to(folder))
    return next((each.parts[0].removesuffix(".py") for each in inside), None)


class _Pickler(cloudpickle.Pickler):
    """Notes the user's classes, functions and modules of which it writes only the name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imported: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if inspect.ismodule(value):
            if value.__name__ not in cloudpickle.list_registry_pickle_by_value():
                self._note(value.__name__, "__name__")
        elif reduced is NotImplemented and (inspect.isclass(value) or inspect.isfunction(value)):
            self._note(value.__module__, value.__name__)
        return reduced

    def _note(self, module: str, name: str) -> None:
        package = module.partition(".")[0]
        file = getattr(sys.modules.get(module), "__file__", None)
        common = package in (*_PACKAGES, "__main__") or package in sys.stdlib_module_names
        if file and not common and not _library(Path(file)):
            self.imported.add(f"{module}:{name}")
