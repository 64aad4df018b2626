"""QSGD with full local gradients (DC-GD): x −= γ·mean C(∇fᵢ(x)), with γ = 1/((1 + 2ω/n)L).

It has no shifts, so it stalls at a level set by the clients' gradients at the optimum.
"""

from canita_common.methods.interface import Method, Server, Setup


class Qsgd(Method):
    sampling = "scaled"
    batched = True
    assumes_convexity = True

    def setup(self, run: Setup) -> None:
        self.gamma = run.lr or run.step_scale / run.smoothness / (1 + 2 * run.omega / run.clients)

    def server(self, server: Server) -> None:
        server.broadcast(step=-self.gamma * server.mean())
