"""Gradient descent: x −= γ·mean ∇fᵢ(x), with γ = 1/L. Here x = y = w."""

from canita_common.downlink import Move, pack_float32
from canita_server.methods.base import Constants, Method, Replies, plain_gradient


class Gd(Method):
    name = "gd"
    compressed = False

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        self.plan = plain_gradient()
        self.gamma = constants.step_scale / constants.smoothness

    def step(self, replies: Replies) -> Move:
        return Move(pack_float32(-self.gamma * replies.messages[0]))
