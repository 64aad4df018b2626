"""SCAFFOLD (Karimireddy and others 2020, option II): FedAvg with a correction hᵢ for drift.

    from u = x, K steps u −= η(∇Fᵢ(u) − hᵢ);   mᵢ = T(u − x)
    m = mean mᵢ, weighted by rows;   x += m;   hᵢ += (m − mᵢ)/(Kη)

hᵢ stands for the paper's cᵢ − c. While all clients take part it follows from the messages, so one
vector travels each way, and not the published two.

The hᵢ must keep a weighted mean of zero, or the run ends at the wrong point. Two things follow.
Under `--local-epochs`, where clients differ in K, all divide by the largest. And the m in the
update of hᵢ is the step that was broadcast, so what `--downlink` leaves out must be sent later.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from canita_common.arrays import Floats
from canita_common.methods.interface import Client, Compression, Method, Server, Setup

EVERYONE = dict.fromkeys(
    ["participation", "straggler_timeout"],
    "its corrections follow from the messages only if every client takes part",
)


class Scaffold(Method):
    compression: ClassVar[Compression] = "contractive"
    default_compressor = "identity"
    takes_local_steps = True
    weighted_by_rows = True
    error_feedback = True
    batched = True
    refuses = EVERYONE

    def setup(self, run: Setup) -> None:
        self.eta = run.lr or run.step_scale / run.smoothness
        self.rate = 1 / (run.local_steps * self.eta)
        run.mirrored.h = np.zeros(run.dimension)

    def local_steps(self, client: Client) -> Iterator[Any]:
        return client.batches()

    def client(self, client: Client) -> None:
        u = x = client.shared.x
        for batch in self.local_steps(client):
            u = u - self.eta * (client.gradient(u, batch) - client.mirrored.h)
        client.send(u - x)

    def server(self, server: Server) -> None:
        server.broadcast(step=server.mean())

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        mirrored.h += self.rate * (broadcast["step"] - sent[0])
