"""Nesterov's method with FISTA's momentum, γ = 1/L and τ₀ = 1:

    w⁺ = y − γ·mean ∇fᵢ(y);   τ⁺ = (1 + √(1 + 4τ²))/2;   y⁺ = w⁺ + (τ − 1)/τ⁺·(w⁺ − w)

The output is w. `momentum` is 1 + (τ − 1)/τ⁺, so that y⁺ = w + momentum·(w⁺ − w).
"""

import math
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.gd import EXACT_GRADIENTS, warn_of_omega
from canita_common.methods.interface import Client, Method, Server, Setup


class Nesterov(Method):
    compression = "none"
    batched = True
    assumes_convexity = True
    refuses = EXACT_GRADIENTS

    def setup(self, run: Setup) -> None:
        warn_of_omega(run)
        self.gamma = run.lr or run.step_scale / run.smoothness
        run.state.tau = 1.0
        run.shared.y = run.shared.w = np.zeros(run.dimension)

    def client(self, client: Client) -> None:
        client.send(client.gradient(client.shared.y))

    def server(self, server: Server) -> None:
        s, tau = server.state, server.state.tau
        s.tau = (1 + math.sqrt(1 + 4 * tau * tau)) / 2
        server.broadcast(step=-self.gamma * server.mean(), momentum=1 + (tau - 1) / s.tau)

    def update(self, shared: Any, step: Floats, momentum: float) -> None:
        old, new = shared.w, shared.y + step
        shared.w, shared.y = new, new if momentum == 1 else old + momentum * (new - old)

    def point(self, shared: Any) -> Floats:
        w: Floats = shared.w
        return w
