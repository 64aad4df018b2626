"""CANITA: Algorithm 1 of Li and Richtárik (NeurIPS 2021), with the parameters of Theorem 2.

     3   y = θx + (1 − θ)w
     5   each client sends C(∇fᵢ(y) − hᵢ)
     6   and C(∇fᵢ(w) − hᵢ), and adds α times the latter to hᵢ
     8   g = h + mean C(∇fᵢ(y) − hᵢ),   h += α·mean C(∇fᵢ(w) − hᵢ)
     9   x −= (η/θ)·g
    10   z = θx + (1 − θ)w
    11   w = z with probability p

The output is w. Clients need y and w, yet one vector goes down. Line 10 equals z = y − ηg, and so
line 3 of the next round equals y⁺ = w + c·(z − w), with the old w. Here c = θ⁺/θ if w stays, and
1 + θ⁺(1/θ − 1) if it moves. The step −ηg, c and the coin therefore move both points.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.interface import Client, Method, Server, Setup


class Schedule:
    """The parameters of Theorem 2."""

    def __init__(self, omega: float, n: int, smoothness: float) -> None:
        b = min(omega, math.sqrt(omega * (1 + omega) ** 2 / n))
        self.p = 1 / (1 + b)
        self.alpha = 1 / (1 + omega)
        self.beta0 = 9 * (1 + b + omega) ** 2 / ((1 + b) * smoothness)
        self.beta = 48 * omega * (1 + omega) * (1 + b + 2 * (1 + omega)) / (n * (1 + b) ** 2)
        self._b, self._offset = b, 9 * (1 + b + omega)
        self._eta0 = 1 / (smoothness * (self.beta0 + 3 / 2))
        self._eta_max = 1 / (smoothness * (self.beta + 3 / 2))

    def theta(self, t: int) -> float:
        return 3 * (1 + self._b) / (t + self._offset)

    def eta(self, t: int) -> float:
        """ηₜ = min{(1 + 1/(t + 9(1+b+ω)))·ηₜ₋₁, 1/(L(β + 3/2))}, whose product telescopes."""
        if t == 0:
            return self._eta0
        return min(self._eta0 * (t + 1 + self._offset) / (1 + self._offset), self._eta_max)


class Canita(Method):
    sampling = "scaled"
    batched = True
    assumes_convexity = True

    def setup(self, run: Setup) -> None:
        self.schedule = Schedule(run.omega, run.clients, run.smoothness)
        self.alpha, self.patience = self.schedule.alpha, 1 / self.schedule.p
        self.lr, self.step_scale = run.lr, run.step_scale
        run.state.x, run.state.z, run.state.h = np.zeros((3, run.dimension))  # line 1
        run.shared.y = run.shared.w = np.zeros(run.dimension)
        run.mirrored.h = np.zeros(run.dimension)

    def client(self, client: Client) -> None:
        y, w, h = client.shared.y, client.shared.w, client.mirrored.h
        client.send(client.gradient(y) - h, client.gradient(w) - h)  # lines 5 and 6

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        mirrored.h += self.alpha * sent[1]  # line 6

    def server(self, server: Server) -> None:
        s, t, schedule = server.state, server.round, self.schedule
        theta, eta = schedule.theta(t), self.lr or schedule.eta(t) * self.step_scale

        g = s.h + server.mean(0)  # line 8
        s.h = s.h + self.alpha * server.mean(1)
        step = server.broadcast(step=-eta * g)  # The server too uses the rounded step.
        s.x = s.x + step / theta  # line 9
        s.z = server.shared.y + step  # line 10
        moves = server.coin < schedule.p  # line 11

        next_theta = schedule.theta(t + 1)
        c = 1 + next_theta * (1 / theta - 1) if moves else next_theta / theta
        server.broadcast(momentum=c, keep_w=not moves)

    def update(self, shared: Any, step: Floats, momentum: float, keep_w: bool) -> None:
        z, w = shared.y + step, shared.w  # line 10
        shared.w = w if keep_w else z  # line 11
        shared.y = z if momentum == 1 else w + momentum * (z - w)  # line 3

    def point(self, shared: Any) -> Floats:
        w: Floats = shared.w
        return w
