"""checkpoint.npz: a JSON document and the arrays that it refers to.

The document mirrors the dataclasses under `Checkpoint` field by field, so renaming or removing a
field there, or in a method's state, needs a new format version and a migration in `load`.
"""

import json
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from canita_common.errors import InputError
from canita_server.books import Books
from canita_server.methods import METHODS
from canita_server.options import Options
from canita_server.roster import Federation
from canita_server.storage import read_arrays, write_arrays
from canita_server.training import Snapshot

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Checkpoint:
    options: Options
    federation: Federation
    smoothness: float
    books: Books
    training: Snapshot


def previous(path: Path) -> Path:
    return path.with_suffix(".previous.npz")


def save(checkpoint: Checkpoint, path: Path) -> None:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | bytes):
            name = f"array{len(arrays)}"
            arrays[name] = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
            return name
        if isinstance(value, np.generic):
            return value.item()
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")

    document = json.dumps(checkpoint, default=plain).encode()
    write_arrays(path, {**arrays, "document": np.frombuffer(document, np.uint8)}, previous(path))


def load(path: Path) -> Checkpoint:
    try:
        arrays = read_arrays(path)
        if (version := int(arrays["format_version"])) > FORMAT_VERSION:
            newer = f"{path} has format version {version}. Upgrade canita to resume from it."
        else:
            document = json.loads(arrays["document"].tobytes())
            if version == 1:
                _migrate_from_1(document)
            state = get_type_hints(METHODS[document["options"]["method"]])["state"]
            checkpoint: Checkpoint = _Builder(arrays, state).build(Checkpoint, document)
            return checkpoint
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        fix = "Restore it from a backup, or start again with another --out"
        if previous(path).exists():
            fix = f"Copy {previous(path).name} over it to resume from the checkpoint before"
        raise InputError(f"the checkpoint {path} is damaged ({error}). {fix}.") from None
    raise InputError(newer)


def _migrate_from_1(document: dict[str, Any]) -> None:
    """Version 1 has no counts for a stream per client, so they are estimated from its totals."""
    books = document["books"]
    sent = books.pop("totals")
    sharing = document["options"]["clients"] / (books["connections"] or 1)
    unshared = {name: round(n * sharing) if "down" in name else n for name, n in sent.items()}
    books["traffic"] = {"sent": sent, "unshared": unshared}


class _Builder:
    """From JSON back to objects, led by their annotations. The file never names a class."""

    def __init__(self, arrays: dict[str, Any], state: Any) -> None:
        self._arrays, self._state = arrays, state
        self._hints: dict[Any, dict[str, Any]] = {}

    def build(self, kind: Any, value: Any) -> Any:
        if value is None:
            return None
        kind = self._state if kind is Any else getattr(kind, "__value__", kind)
        origin, parts = get_origin(kind) or kind, get_args(kind)
        if origin in (Union, UnionType):
            return self.build(next(part for part in parts if part is not NoneType), value)
        if origin is np.ndarray or hasattr(origin, "__value__"):
            return self._arrays[value]
        if origin is bytes:
            return self._arrays[value].tobytes()
        if origin is list or (origin is tuple and parts[-1] is Ellipsis):
            return origin(self.build(parts[0], item) for item in value)
        if origin is tuple:
            return tuple(self.build(*pair) for pair in zip(parts, value, strict=True))
        if not (is_dataclass(kind) or hasattr(kind, "_fields")):
            return value
        hints = self._hints.get(kind) or self._hints.setdefault(kind, get_type_hints(kind))
        named = value if isinstance(value, dict) else dict(zip(hints, value, strict=True))
        return kind(**{name: self.build(hints[name], item) for name, item in named.items()})
