"""ADIANA (Li, Kovalev, Qian and Richtárik 2020), for a strongly convex f with μ = λ:

    x = θ₁z + θ₂w + (1 − θ₁ − θ₂)y          y⁺ = x − ηg
    z⁺ = βz + (1 − β)x + (γ/η)(y⁺ − x)      w⁺ = y with probability p, else w

g and the shifts are CANITA's, taken at x and w. The clients' point "y" is this x. No step rule
gives both points, so x goes down outright, and w too when it moves. The output is w.
"""

import math
from dataclasses import dataclass

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.downlink import Move, pack_float32
from canita_common.errors import InputError
from canita_server.methods.base import Constants, Method, Replies, shifted_pair


@dataclass
class State:
    y: Floats
    z: Floats
    h: Floats


class Adiana(Method):
    name = "adiana"
    needs_l2 = True
    state: State

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        omega, n, mu = constants.omega, constants.clients, constants.l2
        p, eta = 1.0, 1 / 2
        if omega:
            p = min(1, max(1, math.sqrt(n / (32 * omega)) - 1) / (2 * (1 + omega)))
            eta = min(1 / 2, n / (64 * omega * (2 * p * (1 + omega) + 1) ** 2))
        self.p, self.eta = p, eta * constants.step_scale / constants.smoothness
        if not self.eta * mu:
            raise InputError("adiana's step sizes round to zero. Raise --l2 or --step-scale.")
        self.alpha = 1 / (1 + omega)
        self.theta1, self.theta2 = min(1 / 4, math.sqrt(self.eta * mu / p)), 1 / 2
        self.gamma = self.eta / (2 * (self.theta1 + self.eta * mu))
        self.beta = 1 - self.gamma * mu
        self.plan = shifted_pair(self.alpha)
        self.patience = 1 / p
        self.state = State(*np.zeros((3, constants.dimension)))

    def step(self, replies: Replies) -> Move:
        s, x = self.state, replies.points.y
        at_x, at_w = replies.messages
        g = s.h + at_x
        s.h = s.h + self.alpha * at_w
        new_w = pack_float32(s.y) if draws.coin(self.constants.seed, replies.t) < self.p else None
        s.y = x - self.eta * g
        s.z = self.beta * s.z + (1 - self.beta) * x - self.gamma * g
        w = new_w.value if new_w else replies.points.w
        x = self.theta1 * s.z + self.theta2 * w + (1 - self.theta1 - self.theta2) * s.y
        return Move(y=pack_float32(x), w=new_w)
