"""QSGD with full local gradients (DC-GD): x −= γ·mean C(∇fᵢ(x)), with γ = 1/((1 + 2ω/n)L).

It has no shifts, so it stalls at a level set by the clients' gradients at the optimum.
"""

from canita_server.methods.base import Constants
from canita_server.methods.gd import Gd


class Qsgd(Gd):
    name = "qsgd"
    compressed = True

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.gamma /= 1 + 2 * constants.omega / constants.clients
