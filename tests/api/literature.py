"""Methods from the literature, written as a user would: with public names only."""

import numpy as np

import canita


class Dasha(canita.Method):
    """Tyurin and Richtárik's DASHA: gradients at two points, and mirrored state."""

    sampling = "scaled"

    def setup(self, run):
        self.a = 1 / (2 * run.omega + 1)
        slack = 1 + np.sqrt(16 * run.omega * (2 * run.omega + 1) / run.clients)
        self.gamma = run.lr or run.step_scale / (run.smoothness * slack)
        run.state.g = run.mirrored.g = run.shared.before = np.zeros(run.dimension)

    def client(self, client):
        now = client.gradient(client.shared.x)
        if client.round == 0:
            client.send(now, compress=False)
        else:
            before = client.gradient(client.shared.before)
            client.send(now - before - self.a * (client.mirrored.g - before))

    def mirror(self, mirrored, sent, broadcast):
        mirrored.g += sent[0]

    def server(self, server):
        server.state.g += server.mean()
        server.broadcast(step=-self.gamma * server.state.g)

    def update(self, shared, step):
        shared.before, shared.x = shared.x, shared.x + step


class TwoVectorScaffold(canita.Method):
    """SCAFFOLD as published: two vectors each way, private state, and clients that sit out."""

    compression = "any"
    sampling = "unscaled"
    takes_local_steps = True
    weighted_by_rows = True

    def setup(self, run):
        self.eta = run.lr or run.step_scale / run.smoothness
        run.shared.c = run.private.c = np.zeros(run.dimension)

    def client(self, client):
        x, c = client.shared.x, client.shared.c
        u, steps = x.copy(), 0
        for batch in client.batches():
            u -= self.eta * (client.gradient(u, batch) - client.private.c + c)
            steps += 1
        client.send(u - x)
        client.private.c += client.send((x - u) / (steps * self.eta) - c, compress=False)

    def server(self, server):
        if server.share:
            step = server.mean(0) / server.share
            server.broadcast(step=step, c=server.shared.c + server.mean(1))

    def update(self, shared, step, c):
        shared.x, shared.c = shared.x + step, c


class FedAdam(canita.Method):
    """Reddi and others' FedAdam: local steps, parameters, and moments at the server."""

    compression = "any"
    takes_local_steps = True
    weighted_by_rows = True

    rate = canita.Parameter(0.02, "the server's step", above=0)
    beta = canita.Parameter(0.9, "the momentum", at_least=0, at_most=1)

    def setup(self, run):
        self.eta = run.lr or run.step_scale / run.smoothness
        run.state.m = run.state.v = np.zeros(run.dimension)

    def client(self, client):
        u = client.shared.x
        for batch in client.batches():
            u = u - self.eta * client.gradient(u, batch)
        client.send(u - client.shared.x)

    def server(self, server):
        s, change = server.state, server.mean()
        s.m = self.beta * s.m + (1 - self.beta) * change
        s.v = 0.99 * s.v + 0.01 * change**2
        server.broadcast(step=self.rate * s.m / (np.sqrt(s.v) + 1e-3))


class MajorityVote(canita.Method):
    """Bernstein and others' signSGD: a bit for each coordinate both ways, in its own format."""

    compression = "none"
    refuses = {"downlink": "it sends one bit a coordinate already"}  # noqa: RUF012

    def setup(self, run):
        self.d, self.gamma = run.dimension, run.lr or 0.1 * run.step_scale / run.smoothness

    def signs(self, bits):
        return 2.0 * np.unpackbits(np.frombuffer(bits, np.uint8), count=self.d) - 1

    def client(self, client):
        client.report(np.packbits(client.gradient(client.shared.x) > 0).tobytes())

    def server(self, server):
        votes = sum(map(self.signs, server.reports())) + server.common_rng.uniform(-1, 1, self.d)
        server.broadcast(bits=np.packbits(votes > 0).tobytes(), t=server.round)

    def update(self, shared, bits, t):
        shared.x = shared.x - self.gamma / np.sqrt(1 + t) * self.signs(bits)
