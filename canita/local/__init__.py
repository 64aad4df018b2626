"""A whole federation on this machine."""

from canita.local.launch import pooled_problem, run_local
from canita.local.workers import cores

__all__ = ["cores", "pooled_problem", "run_local"]
