"""Each method as it is printed: dense, client by client, with no protocol and no shortcut.

Only the compressors and the random draws come from the product. Each function yields the output
after 0, 1, 2, … rounds.
"""

from itertools import count
from math import ceil, log, sqrt
from types import SimpleNamespace

import numpy as np

from canita_common import draws
from canita_common.compressors import make_codec


def float32(vector):
    return vector.astype(np.float32).astype(np.float64)


class Setting:
    """Logistic regression with labels ±1. `down` is what the wire does to the server's vector."""

    def __init__(self, shards, compressor="identity", l2=0.0, seed=0, q=1):
        self.shards, self.l2, self.seed, self.q, self.down = shards, l2, seed, q, float32
        self.n, self.d = len(shards), shards[0][0].shape[1]
        self.weight = self.n / sum(len(b) for _, b in shards)
        self.L = max(self.weight * np.linalg.norm(A, 2) ** 2 / 4 + l2 for A, _ in shards)
        self.codec = make_codec(compressor, self.d)
        self.omega = None if self.codec.omega is None else (1 + self.codec.omega) / q - 1
        self.a = self.codec.contraction
        self.shares = np.array([len(b) for _, b in shards]) * self.weight / self.n
        self.own_L = max(np.linalg.norm(A, 2) ** 2 / len(A) / 4 + l2 for A, _ in shards)

    def f(self, x):
        total = sum(np.logaddexp(0, -b * (A @ x)).sum() for A, b in self.shards)
        return self.weight * total / self.n + self.l2 / 2 * x @ x

    def gradients(self, x):
        """∇fᵢ(x), a row for each client."""
        sums = [A.T @ (-b / (1 + np.exp(b * (A @ x)))) for A, b in self.shards]
        return self.weight * np.array(sums) + self.l2 * x

    def own_gradient(self, i, x, rows=slice(None)):
        """Of client i's mean loss on these rows, with the penalty."""
        A, b = (part[rows] for part in self.shards[i])
        return A.T @ (-b / (1 + np.exp(b * (A @ x)))) / len(b) + self.l2 * x

    def batches(self, i, t, steps=10, size=None, epochs=None):
        """The rows of each local step."""
        m = len(self.shards[i][1])
        if size is None:
            return [np.arange(m)] * (epochs or steps)
        key = draws.keys(self.seed, t, np.array([i]), draws.SHUFFLE if epochs else draws.BATCH)
        if epochs:
            orders = draws.words(key, 0, epochs * m).reshape(epochs, m).argsort()
            return [rows for order in orders for rows in np.array_split(order, -(-m // size))]
        if m <= size:
            return [np.arange(m)] * steps
        return (draws.words(key, 0, steps * size) % m).astype(int).reshape(steps, size)

    def present(self, t):
        keys = draws.keys(self.seed, t, np.arange(self.n), draws.PARTICIPATION)
        return draws.chance(keys) < self.q

    def compressed(self, vectors, t, message=0):
        """Row i as client i sends it, or zero if it sits out."""
        keys = draws.keys(self.seed, t, np.arange(self.n), message)
        return self.codec.encode(vectors, keys)[1] * self.present(t)[:, None]

    def C(self, vectors, t, message=0):
        """Unbiased, sampling included."""
        return self.compressed(vectors, t, message) / self.q

    def T(self, vectors, t):
        """Contractive."""
        return self.compressed(vectors, t) / (1 + (self.codec.omega or 0))

    def compress_down(self, compressor, feedback=None, gradual=False):
        """Make `down` that of `--downlink`, for a method whose one vector is its step."""
        codec, rounds, error = make_codec(compressor, self.d), count(1), np.zeros(self.d)

        def down(vector):
            key = draws.keys(self.seed, next(rounds), np.array([0]), draws.DOWNLINK)
            if gradual and codec.omega:
                sent = codec.encode((error / (2 + 2 * codec.omega) - vector)[None], key)[1][0]
                error[:] = error - vector - sent
                return -sent
            sent = codec.encode((error - vector)[None], key)[1][0]
            if feedback or codec.omega is None:
                sent = sent / (1 + (codec.omega or 0))
                error[:] = error - vector - sent
            return -sent

        self.down = down

    def coin(self, t, p):
        return draws.coin(self.seed, t) < p


def theorem_2(omega, n, L):
    """Yield the parameters of rounds 0, 1, 2, …"""
    b = min(omega, sqrt(omega * (1 + omega) ** 2 / n))
    for t in count():
        if t == 0:
            beta = 9 * (1 + b + omega) ** 2 / ((1 + b) * L)
            eta = 1 / (L * (beta + 3 / 2))
        else:
            beta = 48 * omega * (1 + omega) * (1 + b + 2 * (1 + omega)) / (n * (1 + b) ** 2)
            eta = min((1 + 1 / (t + 9 * (1 + b + omega))) * eta, 1 / (L * (beta + 3 / 2)))
        yield SimpleNamespace(
            beta=beta,
            gamma=(1 + b) ** 2 / (8 * (1 + b + 2 * (1 + omega))),
            p=1 / (1 + b),
            alpha=1 / (1 + omega),
            theta=3 * (1 + b) / (t + 9 * (1 + b + omega)),
            eta=eta,
        )


def canita(s):
    return (vectors["w"] for vectors in algorithm_1(s))


def algorithm_1(s):
    """Yield all its vectors at the start of each round."""
    x = w = z = h = np.zeros(s.d)
    shifts = np.zeros((s.n, s.d))
    for t, k in enumerate(theorem_2(s.omega, s.n, s.L)):
        y = k.theta * x + (1 - k.theta) * w
        yield {"x": x, "w": w, "y": y, "z": z, "h": h, "shifts": shifts}
        first = s.C(s.gradients(y) - shifts, t, 0)
        second = s.C(s.gradients(w) - shifts, t, 1)
        shifts = shifts + k.alpha * second
        g = h + first.mean(axis=0)
        h = h + k.alpha * second.mean(axis=0)
        x = x - s.down(k.eta * g) / k.theta
        z = k.theta * x + (1 - k.theta) * w
        w = z if s.coin(t, k.p) else w


def gd(s):
    x = np.zeros(s.d)
    while True:
        yield x
        x = x - s.down(s.gradients(x).mean(axis=0) / s.L)


def nesterov(s):
    x = y = np.zeros(s.d)
    tau = 1
    while True:
        yield x
        next_x = y - s.down(s.gradients(y).mean(axis=0) / s.L)
        next_tau = (1 + sqrt(1 + 4 * tau**2)) / 2
        y = next_x + (tau - 1) / next_tau * (next_x - x)
        x, tau = next_x, next_tau


def qsgd(s):
    x = np.zeros(s.d)
    gamma = 1 / ((1 + 2 * s.omega / s.n) * s.L)
    for t in count():
        yield x
        x = x - s.down(gamma * s.C(s.gradients(x), t).mean(axis=0))


def diana(s):
    x, shifts = np.zeros(s.d), np.zeros((s.n, s.d))
    gamma = 1 / (2 * (1 + 4 * s.omega / s.n) * s.L)
    for t in count():
        yield x
        messages = s.C(s.gradients(x) - shifts, t)
        x = x - s.down(gamma * (shifts + messages).mean(axis=0))
        shifts = shifts + messages / (1 + s.omega)


def adiana(s):
    omega, n, L, mu = s.omega, s.n, s.L, s.l2
    p, eta = 1, 1 / (2 * L)
    if omega > 0:
        p = min(1, max(1, sqrt(n / (32 * omega)) - 1) / (2 * (1 + omega)))
        eta = min(1 / (2 * L), n / (64 * omega * (2 * p * (1 + omega) + 1) ** 2 * L))
    theta1, theta2 = min(1 / 4, sqrt(eta * mu / p)), 1 / 2
    gamma = eta / (2 * (theta1 + eta * mu))
    beta = 1 - gamma * mu
    y = z = w = np.zeros(s.d)
    shifts = np.zeros((n, s.d))
    for t in count():
        yield w
        x = s.down(theta1 * z + theta2 * w + (1 - theta1 - theta2) * y)
        g = (shifts + s.C(s.gradients(x) - shifts, t, 0)).mean(axis=0)
        shifts = shifts + s.C(s.gradients(w) - shifts, t, 1) / (1 + omega)
        next_y = x - eta * g
        z = beta * z + (1 - beta) * x + gamma / eta * (next_y - x)
        w = s.down(y) if s.coin(t, p) else w
        y = next_y


def ef21(s):
    x, g = np.zeros(s.d), np.zeros((s.n, s.d))
    gamma = (1 - sqrt(1 - s.a)) / s.L
    for t in count():
        yield x
        g = g + s.T(s.gradients(x) - g, t)
        x = x - s.down(gamma * g.mean(axis=0))


def error_feedback(s):
    x, errors = np.zeros(s.d), np.zeros((s.n, s.d))
    for t in count():
        yield x
        wanted = errors + s.gradients(x) / s.L
        messages = s.T(wanted, t)
        errors = wanted - messages
        x = x - s.down(messages.mean(axis=0))


def marina(s, p=None):
    p = p or 1 / (1 + s.omega)
    gamma = 1 / (s.L * (1 + sqrt((1 - p) * s.omega / (p * s.n))))
    x = before = g = np.zeros(s.d)
    for t in count():
        yield x
        if t == 0 or s.coin(t, p):
            g = float32(s.gradients(x)).mean(axis=0)
        else:
            g = g + s.C(s.gradients(x) - s.gradients(before), t).mean(axis=0)
        before, x = x, x - s.down(gamma * g)


def local_moves(s, x, t, eta, h, **work):
    """u − x after each client's local steps."""
    moves = []
    for i in range(s.n):
        u = x
        for rows in s.batches(i, t, **work):
            u = u - eta * (s.own_gradient(i, u, rows) - h[i])
        moves.append(u - x)
    return np.array(moves)


def fedavg(s, eta=None, **work):
    x, eta = np.zeros(s.d), eta or 1 / s.own_L
    for t in count():
        yield x
        moves = s.compressed(local_moves(s, x, t, eta, np.zeros(s.n), **work), t)
        if s.present(t).any():
            x = x - s.down(-np.average(moves, axis=0, weights=s.shares * s.present(t)))


def scaffold(s, eta=None, **work):
    x, h, eta = np.zeros(s.d), np.zeros((s.n, s.d)), eta or 1 / s.own_L
    K = max(len(s.batches(i, 0, **work)) for i in range(s.n))
    for t in count():
        yield x
        moves = s.T(local_moves(s, x, t, eta, h, **work), t)
        m = -s.down(-s.shares @ moves)
        x, h = x + m, h + (m - moves) / (K * eta)


def scaffnew(s, eta=None, p=None, size=None):
    x, h, eta = np.zeros(s.d), np.zeros((s.n, s.d)), eta or 1 / s.own_L
    p = p or sqrt(eta * s.l2)
    for t in count():
        yield x
        steps = ceil(log(1 - draws.coin(s.seed, t)) / log(1 - p))  # P(steps > k) = (1 − p)ᵏ
        moves = float32(local_moves(s, x, t, eta, h, steps=steps, size=size))
        m = -s.down(-s.shares @ moves)
        x, h = x + m, h + p * (m - moves) / eta
