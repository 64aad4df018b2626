"""DIANA, with x = y = w, α = 1/(1 + ω) and γ = 1/(2(1 + 4ω/n)L):

mᵢ = C(∇fᵢ(x) − hᵢ);   x −= γ(h + mean mᵢ);   hᵢ += α·mᵢ
"""

from dataclasses import dataclass

import numpy as np

from canita_common.arrays import Floats
from canita_common.downlink import Move, pack_float32
from canita_common.stubs import federation_pb2 as pb
from canita_server.methods.base import Constants, Method, Replies


@dataclass
class State:
    h: Floats


class Diana(Method):
    name = "diana"
    state: State

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        omega, n = constants.omega, constants.clients
        self.alpha = 1 / (1 + omega)
        self.gamma = constants.step_scale / (2 * (1 + 4 * omega / n) * constants.smoothness)
        upload = pb.Upload(point=pb.POINT_Y, shifted=True, shift_rate=self.alpha)
        self.plan = pb.Plan(uploads=[upload])
        self.state = State(np.zeros(constants.dimension))

    def step(self, replies: Replies) -> Move:
        s, message = self.state, replies.messages[0]
        g = s.h + message
        s.h = s.h + self.alpha * message
        return Move(pack_float32(-self.gamma * g))
