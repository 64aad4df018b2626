"""ADIANA (Li, Kovalev, Qian and Richtárik 2020), for a strongly convex f with μ = λ:

    x = θ₁z + θ₂w + (1 − θ₁ − θ₂)y          y⁺ = x − ηg
    z⁺ = βz + (1 − β)x + (γ/η)(y⁺ − x)      w⁺ = y with probability p, else w

g and the shifts are CANITA's, taken at x and w. No one step gives both points, so x goes down
outright, and w too when it moves. The output is w.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.methods.interface import Client, Method, Server, Setup


class Adiana(Method):
    sampling = "scaled"
    batched = True
    assumes_convexity = True
    needs_l2 = True

    def setup(self, run: Setup) -> None:
        omega, n, mu = run.omega, run.clients, run.l2
        p, eta = 1.0, 1 / 2
        if omega:
            p = min(1, max(1, math.sqrt(n / (32 * omega)) - 1) / (2 * (1 + omega)))
            eta = min(1 / 2, n / (64 * omega * (2 * p * (1 + omega) + 1) ** 2))
        self.p, self.eta = p, run.lr or eta * run.step_scale / run.smoothness
        if not self.eta * mu:
            raise InputError("adiana's step sizes round to zero. Raise --l2 or --step-scale.")
        self.alpha, self.patience = 1 / (1 + omega), 1 / p
        self.theta1, self.theta2 = min(1 / 4, math.sqrt(self.eta * mu / p)), 1 / 2
        self.gamma = self.eta / (2 * (self.theta1 + self.eta * mu))
        self.beta = 1 - self.gamma * mu
        run.state.y, run.state.z, run.state.h = np.zeros((3, run.dimension))
        run.shared.x = run.shared.w = np.zeros(run.dimension)
        run.mirrored.h = np.zeros(run.dimension)

    def client(self, client: Client) -> None:
        x, w, h = client.shared.x, client.shared.w, client.mirrored.h
        client.send(client.gradient(x) - h, client.gradient(w) - h)

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        mirrored.h += self.alpha * sent[1]

    def server(self, server: Server) -> None:
        s, x = server.state, server.shared.x
        g = s.h + server.mean(0)
        s.h = s.h + self.alpha * server.mean(1)
        w = server.broadcast(w=s.y) if server.coin < self.p else server.shared.w
        s.y = x - self.eta * g
        s.z = self.beta * s.z + (1 - self.beta) * x - self.gamma * g  # As y⁺ − x = −ηg.
        x = self.theta1 * s.z + self.theta2 * w + (1 - self.theta1 - self.theta2) * s.y
        server.broadcast(x=x)

    def update(self, shared: Any, x: Floats, w: Floats | None = None) -> None:
        shared.x, shared.w = x, shared.w if w is None else w

    def point(self, shared: Any) -> Floats:
        w: Floats = shared.w
        return w
