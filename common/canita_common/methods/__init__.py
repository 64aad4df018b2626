"""The built-in methods. Each is written on `interface.Method`, exactly as a user's own would be."""

from canita_common.methods.adiana import Adiana
from canita_common.methods.auto import CanitaAuto
from canita_common.methods.canita import Canita
from canita_common.methods.diana import Diana
from canita_common.methods.ef21 import Ef21
from canita_common.methods.fedavg import FedAvg
from canita_common.methods.gd import Gd
from canita_common.methods.interface import Method
from canita_common.methods.lbfgs import Lbfgs
from canita_common.methods.marina import Marina
from canita_common.methods.nesterov import Nesterov
from canita_common.methods.qsgd import Qsgd
from canita_common.methods.scaffnew import Scaffnew
from canita_common.methods.scaffold import Scaffold

__all__ = ["METHODS", "SCALE_FREE", "Method"]

METHODS: dict[str, type[Method]] = {
    "canita": Canita,
    "canita-auto": CanitaAuto,
    "diana": Diana,
    "adiana": Adiana,
    "qsgd": Qsgd,
    "gd": Gd,
    "nesterov": Nesterov,
    "lbfgs": Lbfgs,
    "ef21": Ef21,
    "marina": Marina,
    "fedavg": FedAvg,
    "scaffold": Scaffold,
    "scaffnew": Scaffnew,
}

SCALE_FREE = "canita-auto"
"""The method to suggest when columns differ in scale."""
