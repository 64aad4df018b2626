"""Federated training of linear models and networks, with really compressed messages.

The names in `__all__` are the public Python API, with `FederatedClassifier` and
`FederatedRegressor`, which `import *` leaves out because they need scikit-learn. Everything else
may change between releases. Names are imported on first use, so that a command pays only for what
it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from canita_common.errors import CanitaError, ConvergenceWarning, InputError, RunError

if TYPE_CHECKING:
    from canita.api.compare import compare
    from canita.api.comparison import Comparison
    from canita.api.estimators import FederatedClassifier as FederatedClassifier
    from canita.api.estimators import FederatedRegressor as FederatedRegressor
    from canita.api.fit import Result, fit
    from canita.contract.compressor import check_compressor
    from canita.contract.method import check_method
    from canita.model.trained import Model, load
    from canita_client.objective.problem import Objective
    from canita_common.compressors import Compressor
    from canita_common.methods.interface import Method
    from canita_common.methods.parameter import Parameter

__all__ = [
    "CanitaError",
    "Comparison",
    "Compressor",
    "ConvergenceWarning",
    "InputError",
    "Method",
    "Model",
    "Objective",
    "Parameter",
    "Result",
    "RunError",
    "check_compressor",
    "check_method",
    "compare",
    "fit",
    "load",
]

_HOMES = {
    "Comparison": "canita.api.comparison",
    "Compressor": "canita_common.compressors",
    "FederatedClassifier": "canita.api.estimators",
    "FederatedRegressor": "canita.api.estimators",
    "Method": "canita_common.methods.interface",
    "Model": "canita.model.trained",
    "Objective": "canita_client.objective.problem",
    "Parameter": "canita_common.methods.parameter",
    "Result": "canita.api.fit",
    "check_compressor": "canita.contract.compressor",
    "check_method": "canita.contract.method",
    "compare": "canita.api.compare",
    "fit": "canita.api.fit",
    "load": "canita.model.trained",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
