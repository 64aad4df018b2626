"""A method of your own: classic error feedback, which makes a biased compressor safe to use.

    mᵢ = T(eᵢ + γ∇fᵢ(x));   eᵢ += γ∇fᵢ(x) − mᵢ;   x −= mean mᵢ,   with γ = 1/L

From this folder:

    canita run --method my_method:ErrorFeedback
    canita compare --method my_method:ErrorFeedback,gd --compressor topk
"""

import numpy as np

import canita


class ErrorFeedback(canita.Method):
    compression = "contractive"  # So its default compressor is topk.

    def setup(self, run):
        self.step = run.lr or run.step_scale / run.smoothness
        run.private.error = np.zeros(run.dimension)

    def client(self, client):
        wanted = client.private.error + self.step * client.gradient(client.shared.x)
        sent = client.send(wanted)  # Uploads it, and returns what the server will decode.
        client.private.error = wanted - sent

    def server(self, server):
        server.broadcast(step=-server.mean())  # Both ends add it to shared.x.
