"""MARINA (Gorbunov, Burlachenko, Li and Richtárik 2021). With x′ the point before x, x −= γg and

    g = mean ∇fᵢ(x), sent whole,           in round 0, and on a common coin of probability p
    g += mean C(∇fᵢ(x) − ∇fᵢ(x′))          otherwise

with p = 1/(1 + ω) and γ = 1/(L(1 + √((1 − p)ω/(pn)))). Under `--participation`, sampling is part
of C, so every client still sends its whole gradient when the coin comes up.
"""

import math
from typing import Any, ClassVar

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.interface import Client, Method, Round, Server, Setup
from canita_common.methods.parameter import Parameter


class Marina(Method):
    default_compressor = "randk"
    sampling = "scaled"
    batched = True
    refuses: ClassVar = {"straggler_timeout": "a missed upload would bias its estimate"}

    p = Parameter(None, "the probability of a round of whole gradients", above=0, at_most=1)

    def setup(self, run: Setup) -> None:
        self.p = p = self.p or 1 / (1 + run.omega)
        slack = 1 + math.sqrt((1 - p) * run.omega / (p * run.clients))
        self.gamma = run.lr or run.step_scale / (run.smoothness * slack)
        run.state.g = np.zeros(run.dimension)
        run.shared.before = np.zeros(run.dimension)

    def _is_whole(self, now: Round) -> bool:
        return bool(now.round == 0 or now.coin < self.p)

    def client(self, client: Client) -> None:
        gradient = client.gradient(client.shared.x)
        if self._is_whole(client):
            client.send(gradient, compress=False)
        else:
            client.send(gradient - client.gradient(client.shared.before))

    def server(self, server: Server) -> None:
        s = server.state
        s.g = server.mean() if self._is_whole(server) else s.g + server.mean()
        server.broadcast(step=-self.gamma * s.g)

    def update(self, shared: Any, step: Floats) -> None:
        shared.before, shared.x = shared.x, shared.x + step
