"""A whole federation on this machine.

`launch` is imported on first use, so that worker processes can be started before SciPy is loaded.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from canita.local.workers import cores

if TYPE_CHECKING:
    from canita.local.launch import pooled_problem, run_local

__all__ = ["TRANSPORTS", "cores", "pooled_problem", "run_local"]

TRANSPORTS = ("grpc", "inprocess")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("canita.local.launch"), name)
