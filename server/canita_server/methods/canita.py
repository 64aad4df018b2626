"""CANITA: Algorithm 1 of Li and Richtárik (NeurIPS 2021), with the parameters of Theorem 2.

Lines 5 and 6 run on the clients, as the plan says. The output is w.

y and w live in `Points`, where clients keep them too. Line 10 equals z = y − ηg, and so line 3 of
the next round equals y⁺ = w + c(z − w), with c = θ⁺/θ if w stays and 1 + θ⁺(1/θ − 1) if it moves
to z. One vector, c and the coin therefore move both points.
"""

from dataclasses import dataclass

import numpy as np

from canita_common import draws
from canita_common.arrays import Floats
from canita_common.downlink import Move, pack_float32
from canita_server.methods.base import Constants, Method, Replies, shifted_pair
from canita_server.schedule import Schedule


@dataclass
class State:
    x: Floats
    z: Floats
    h: Floats


class Canita(Method):
    name = "canita"
    state: State

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.schedule = Schedule(constants.omega, constants.clients, constants.smoothness)
        self.plan = shifted_pair(self.schedule.alpha)
        self.patience = 1 / self.schedule.p
        self.state = State(*np.zeros((3, constants.dimension)))  # line 1

    def step(self, replies: Replies) -> Move:
        s, t, schedule = self.state, replies.t, self.schedule
        theta, eta = schedule.theta(t), schedule.eta(t) * self.constants.step_scale
        at_y, at_w = replies.messages

        g = s.h + at_y  # line 8
        s.h = s.h + schedule.alpha * at_w
        step = pack_float32(-eta * g)  # both ends use the rounded value
        s.x = s.x + step.value / theta  # line 9
        s.z = replies.points.y + step.value  # line 10
        moves = draws.coin(self.constants.seed, t) < schedule.p  # line 11

        next_theta = schedule.theta(t + 1)  # line 3
        c = 1 + next_theta * (1 / theta - 1) if moves else next_theta / theta
        return Move(step, momentum=c, keep_w=not moves)
