"""FedAvg (McMahan and others 2017). Fᵢ is a client's own mean loss, with the penalty:

    from u = x, K steps u −= η∇Fᵢ(u);   mᵢ = C(u − x);   x += mean mᵢ, weighted by rows

The mean is over the clients that take part. η is 1 over the largest smoothness of an Fᵢ, which is a
practical choice with no theorem. If the clients' data differ, it stops short of the optimum.
"""

from typing import ClassVar

from canita_common.methods.interface import Client, Method, Server, Setup


class FedAvg(Method):
    compression = "any"
    sampling = "unscaled"
    takes_local_steps = True
    weighted_by_rows = True
    error_feedback = "gradual"  # Local steps never undo noise where a network's loss is flat.
    batched = True
    refuses: ClassVar = {"omega": "its step does not depend on the compressor"}

    def setup(self, run: Setup) -> None:
        self.eta = run.lr or run.step_scale / run.smoothness

    def client(self, client: Client) -> None:
        x = client.shared.x
        client.send(client.descend(x, self.eta) - x)

    def server(self, server: Server) -> None:
        if server.share:
            server.broadcast(step=server.mean() / server.share)
