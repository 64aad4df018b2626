"""Data readers and partitions.

The readers need SciPy and are imported on first use, so that `options` and `partition` stay light.
"""

from typing import TYPE_CHECKING, Any

from canita_client.data.options import ReadOptions

if TYPE_CHECKING:
    from canita_client.data.arrays import from_arrays
    from canita_client.data.dataset import Dataset
    from canita_client.data.sources import load

__all__ = ["Dataset", "ReadOptions", "from_arrays", "load"]

_HOMES = {"Dataset": "dataset", "from_arrays": "arrays", "load": "sources"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
