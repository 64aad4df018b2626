"""Gradient descent: x −= γ·mean ∇fᵢ(x), with γ = 1/L."""

from canita_common.methods.interface import Method, Server, Setup

EXACT_GRADIENTS = dict.fromkeys(
    ["compressor", "participation", "straggler_timeout"], "it needs every client's exact gradient"
)


def warn_of_omega(run: Setup) -> None:
    """Release 0.1.0 accepts `--omega` for these methods, so they cannot refuse it."""
    if run.omega:
        run.warnings.append("--omega has no effect, since this method does not compress.")


class Gd(Method):
    compression = "none"
    batched = True
    refuses = EXACT_GRADIENTS

    def setup(self, run: Setup) -> None:
        warn_of_omega(run)
        self.gamma = run.lr or run.step_scale / run.smoothness

    def server(self, server: Server) -> None:
        server.broadcast(step=-self.gamma * server.mean())
