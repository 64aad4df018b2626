"""The methods, one file each. Adding one takes no change to clients."""

from canita_server.methods.adiana import Adiana
from canita_server.methods.base import Method
from canita_server.methods.canita import Canita
from canita_server.methods.canita_auto import CanitaAuto
from canita_server.methods.diana import Diana
from canita_server.methods.gd import Gd
from canita_server.methods.lbfgs import Lbfgs
from canita_server.methods.nesterov import Nesterov
from canita_server.methods.qsgd import Qsgd

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Canita, CanitaAuto, Diana, Adiana, Qsgd, Gd, Nesterov, Lbfgs)
}
