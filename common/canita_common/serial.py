"""State as JSON and the arrays that it refers to. Nothing is pickled, and no class is named.

Plain values describe themselves through tags such as {"$array": "array3"}. Dataclasses and named
tuples are stored by their fields, and rebuilt from the type that the reader expects.
"""

import json
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Stored:
    document: str
    arrays: dict[str, NDArray[Any]]


def dump(value: Any) -> Stored:
    """Raises TypeError, with the value's path, for what `load` could not rebuild."""
    arrays: dict[str, NDArray[Any]] = {}

    def plain(value: Any, path: str, typed: bool) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, bool | int | float | str | None):
            return value
        if isinstance(value, bytes) or (type(value) is np.ndarray and not value.dtype.hasobject):
            name, raw = f"array{len(arrays)}", isinstance(value, bytes)
            arrays[name] = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
            return {"$bytes" if raw else "$array": name}
        if type(value) in (list, tuple):
            items = [plain(item, path, typed) for item in value]
            return items if isinstance(value, list) else {"$tuple": items}
        if type(value) is dict:
            return {"$dict": [plain(list(pair), path, typed) for pair in value.items()]}
        if isinstance(value, SimpleNamespace):
            return {key: plain(item, f"{path}.{key}", False) for key, item in vars(value).items()}
        if typed and (is_dataclass(value) or hasattr(value, "_fields")):
            keys = [each.name for each in fields(value)] if is_dataclass(value) else value._fields
            return {key: plain(getattr(value, key), f"{path}.{key}", True) for key in keys}
        raise TypeError(f"{path.lstrip('.')} holds a {type(value).__name__}")

    return Stored(json.dumps(plain(value, "", True)), arrays)


def load(stored: Stored, kind: Any = Any) -> Any:
    """Raises ValueError, LookupError, TypeError or AttributeError if it does not fit the type."""

    def build(value: Any, kind: Any) -> Any:
        kind = getattr(kind, "__value__", kind)
        origin, parts = get_origin(kind) or kind, get_args(kind)
        if origin in (Union, UnionType) and value is not None:
            return build(value, next(part for part in parts if part is not NoneType))
        if isinstance(value, dict):
            if name := value.get("$array") or value.get("$bytes"):
                return stored.arrays[name] if "$array" in value else stored.arrays[name].tobytes()
            if "$dict" in value:
                item = parts[1] if origin is dict and parts else Any
                return {build(key, Any): build(each, item) for key, each in value["$dict"]}
            if "$tuple" in value:
                value, origin = value["$tuple"], tuple
        if isinstance(value, str) and (origin is np.ndarray or hasattr(origin, "__value__")):
            return stored.arrays[value]  # As in checkpoints of version 1, which have no tags.
        if not isinstance(value, dict | list):
            return value
        if is_dataclass(kind) or hasattr(kind, "_fields"):
            hints = _hints(kind)
            named = value if isinstance(value, dict) else dict(zip(hints, value, strict=True))
            return kind(**{name: build(each, hints[name]) for name, each in named.items()})
        if isinstance(value, dict):
            return SimpleNamespace(**{name: build(each, Any) for name, each in value.items()})
        if origin is tuple and parts and parts[-1] is not Ellipsis:
            return tuple(build(*pair) for pair in zip(value, parts, strict=True))
        items = [build(each, parts[0] if parts else Any) for each in value]
        return tuple(items) if origin is tuple else items

    return build(json.loads(stored.document), kind)


_hints = cache(get_type_hints)
