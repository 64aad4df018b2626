"""DIANA (Mishchenko, Gorbunov, Takáč and Richtárik 2019). The shifts hᵢ learn the ∇fᵢ(x*):

    mᵢ = C(∇fᵢ(x) − hᵢ);   x −= γ(h + mean mᵢ);   hᵢ += α·mᵢ

h is the mean of the hᵢ, α = 1/(1 + ω), and γ = 1/(2(1 + 4ω/n)L).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.interface import Client, Method, Server, Setup


class Diana(Method):
    sampling = "scaled"
    batched = True
    assumes_convexity = True

    def setup(self, run: Setup) -> None:
        omega, n = run.omega, run.clients
        self.alpha = 1 / (1 + omega)
        self.gamma = run.lr or run.step_scale / (2 * (1 + 4 * omega / n) * run.smoothness)
        run.state.h = np.zeros(run.dimension)
        run.mirrored.h = np.zeros(run.dimension)

    def client(self, client: Client) -> None:
        client.send(client.gradient(client.shared.x) - client.mirrored.h)

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        mirrored.h += self.alpha * sent[0]

    def server(self, server: Server) -> None:
        g = server.state.h + server.mean()
        server.state.h += self.alpha * server.mean()
        server.broadcast(step=-self.gamma * g)
