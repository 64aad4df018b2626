"""EF21 (Richtárik, Sokolov and Fatkhullin 2021): error feedback for a contractive compressor T.

    cᵢ = T(∇fᵢ(x) − gᵢ);   gᵢ += cᵢ;   x −= γ·mean gᵢ,   with γ = (1 − √(1 − a))/L

It starts from gᵢ = 0. A client that sits out keeps its gᵢ, and nothing is scaled.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.interface import Client, Method, Server, Setup


class Ef21(Method):
    compression = "contractive"
    sampling = "unscaled"
    batched = True

    def setup(self, run: Setup) -> None:
        theta = 1 - math.sqrt(1 - run.contraction)
        self.gamma = run.lr or run.step_scale * theta / run.smoothness
        self.patience = 1 / run.participation
        run.state.g = np.zeros(run.dimension)
        run.mirrored.g = np.zeros(run.dimension)

    def client(self, client: Client) -> None:
        client.send(client.gradient(client.shared.x) - client.mirrored.g)

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        mirrored.g += sent[0]

    def server(self, server: Server) -> None:
        server.state.g += server.mean()
        server.broadcast(step=-self.gamma * server.state.g)
