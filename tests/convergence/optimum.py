"""A table's loss and its optimum, by Newton's method and without canita."""

import numpy as np
from scipy.special import xlogy


class Pooled:
    def __init__(self, table):
        self.table, self.rows = table, len(table.y)
        self.A = np.column_stack([table.X, np.ones((self.rows, int(table.intercept)))])
        self.outputs = 3 if table.loss == "softmax" else 1
        self.l2 = table.l2 * (np.arange(self.A.shape[1]) < table.X.shape[1]).repeat(self.outputs)
        weights = np.ones(self.rows) if table.weights is None else table.weights
        self._shares = weights / weights.sum()
        self._long = self.A.astype(np.longdouble)
        # Columns that are dependent to within rounding are taken to be exactly so.
        stacked = np.vstack([self.A / self.rows**0.5, np.diag(self.l2[:: self.outputs] ** 0.5)])
        lengths = np.linalg.norm(stacked, axis=0)
        lengths[lengths == 0] = 1
        _, values, vectors = np.linalg.svd(stacked / lengths, full_matrices=False)
        kept = values > 1e-13
        self.axes = (vectors[kept] / lengths).T / values[kept]
        """Orthonormal directions, from the best conditioned to the worst."""
        self.resolved = not ((values > 2e-15) & (values < 1e-11)).any()
        """Whether doubles can tell which columns are dependent."""

    def _rows(self, x):
        """Each row's loss, slopes and matrix of second derivatives."""
        u, y = np.dot(self._long, x.reshape(-1, self.outputs)).astype(float), self.table.y[:, None]
        if self.table.offsets is not None:
            u += self.table.offsets[:, None]
        if self.table.loss == "poisson":
            means = np.exp(u.clip(max=300))
            return means - y * u + xlogy(y, y) - y, means - y, means[:, None]
        if self.table.loss == "softmax":
            logs = u - np.logaddexp.reduce(u, axis=1, keepdims=True)
            p, own = np.exp(logs), y == np.arange(3)
            return -logs[own], p - own, p[:, :, None] * (np.eye(3) - p[:, None])
        if self.table.loss == "squared":
            return (u - y) ** 2 / 2, u - y, np.ones((self.rows, 1, 1))
        if self.table.loss == "own:Huber":
            s = (u - y).clip(-1, 1)
            return s * (u - y - s / 2), s, np.where(np.abs(s) < 1, 1, 1e-6)[:, None]
        sign = 1 - 2 * y
        loss, other = np.logaddexp(0, sign * u), np.logaddexp(0, -sign * u)
        return loss, sign * np.exp(-other), np.exp(-loss - other)[:, None]

    def loss(self, x):
        return self._shares @ self._rows(x)[0].ravel() + self.l2 @ x**2 / 2

    def descend(self, axes=None):
        """Newton's iterates from 0, within the span of `axes`."""
        axes = self.axes if axes is None else axes
        B, T = (self._long @ axes).astype(float), np.kron(axes, np.eye(self.outputs))
        path, span = [np.zeros(len(T))], range(self.outputs)
        for _ in range(150):
            x = path[-1]
            _, s, w = ((part.T * self._shares).T for part in self._rows(x))
            gradient = (B.T @ s).ravel() + T.T @ (self.l2 * x)
            blocks = np.array([[B.T * w[:, k, c] @ B for c in span] for k in span])
            hessian = blocks.transpose(2, 0, 3, 1).reshape(len(gradient), -1) + T.T * self.l2 @ T
            ridge = 1e-15 * np.trace(hessian) + 1e-30
            step = -T @ np.linalg.solve(hessian + ridge * np.eye(len(hessian)), gradient)
            here = self.loss(x)
            trials = (x + step / 2**k for k in range(60))
            better = next((each for each in trials if self.loss(each) < here - 1e-15), None)
            if better is None:
                break
            path.append(better)
        return path

    def away(self, x, direction, rise):
        """The point along the direction where the loss is higher by `rise`, if there is one."""
        target, low, high = self.loss(x) + rise, -40.0, 10.0
        if self.loss(x + 2**high * direction) < target:
            return x
        for _ in range(13):
            middle = (low + high) / 2
            under = self.loss(x + 2**middle * direction) < target
            low, high = (middle, high) if under else (low, middle)
        return x + 2**low * direction

    def hard_points(self, seed):
        """The least loss, and points just within 1e-9 of it or over 0.01 with small gradients."""
        random, path = np.random.default_rng(seed), self.descend()
        best, rank = path[-1], self.axes.shape[1]
        points = [best, *path[: -1 : max(1, len(path) // 6)]]
        for axis in (self.axes[:, 0], self.axes[:, -1], self.axes @ random.normal(size=rank)):
            direction = np.outer(axis, random.normal(size=self.outputs)).ravel()
            points += [self.away(best, direction, rise) for rise in (9e-10, 0.0105)]
        # Where a method stalls: at the optimum of all but the hardest directions.
        for stop in range(max(1, rank - 2), rank):
            stalled = self.descend(self.axes[:, :stop])[-1]
            points += [stalled, self.away(best, stalled - best, 0.0105)]
        return self.loss(best), points
