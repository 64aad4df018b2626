"""Nesterov's method with FISTA's momentum, γ = 1/L and τ₀ = 1. The output is w:

w⁺ = y − γ·mean ∇fᵢ(y);   τ⁺ = (1 + √(1 + 4τ²))/2;   y⁺ = w⁺ + (τ − 1)/τ⁺·(w⁺ − w)
"""

import math
from dataclasses import dataclass

from canita_common.downlink import Move
from canita_server.methods.base import Constants, Replies
from canita_server.methods.gd import Gd


@dataclass
class State:
    tau: float = 1.0


class Nesterov(Gd):
    name = "nesterov"
    state: State

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.state = State()

    def step(self, replies: Replies) -> Move:
        tau = self.state.tau
        self.state.tau = (1 + math.sqrt(1 + 4 * tau * tau)) / 2
        return super().step(replies)._replace(momentum=1 + (tau - 1) / self.state.tau)
