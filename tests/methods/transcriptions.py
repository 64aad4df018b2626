"""Each method as it is printed: dense, client by client, with no protocol and no shortcut.

Only the compressors and the random draws come from the product. Each function yields the output
after 0, 1, 2, … rounds.
"""

from itertools import count
from math import sqrt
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
        self.omega = (1 + self.codec.omega) / q - 1

    def f(self, x):
        total = sum(np.logaddexp(0, -b * (A @ x)).sum() for A, b in self.shards)
        return self.weight * total / self.n + self.l2 / 2 * x @ x

    def gradients(self, x):
        """∇fᵢ(x), a row for each client."""
        sums = [A.T @ (-b / (1 + np.exp(b * (A @ x)))) for A, b in self.shards]
        return self.weight * np.array(sums) + self.l2 * x

    def C(self, vectors, t, message=0):
        """Cᵢᵗ of row i."""
        ranks = np.arange(self.n)
        sends = draws.chance(draws.keys(self.seed, t, ranks, draws.PARTICIPATION)) < self.q
        compressed = self.codec.encode(vectors, draws.keys(self.seed, t, ranks, message))[1]
        return compressed * sends[:, None] / self.q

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
