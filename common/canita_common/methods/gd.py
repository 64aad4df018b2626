"""Gradient descent: x −= γ·mean ∇fᵢ(x), with γ = 1/L."""

from canita_common.methods.interface import Method, Server, Setup

EXACT_GRADIENTS = dict.fromkeys(
    ["compressor", "participation", "straggler_timeout"], "it needs every client's exact gradient"
)


class Gd(Method):
    compression = "none"
    batched = True
    refuses = EXACT_GRADIENTS

    def setup(self, run: Setup) -> None:
        self.gamma = run.lr or run.step_scale / run.smoothness

    def server(self, server: Server) -> None:
        server.broadcast(step=-self.gamma * server.mean())
