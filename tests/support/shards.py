"""A small federation's data, as a list with one (X, y) for each client."""

import numpy as np


def small_shards(loss="logistic", sizes=(9, 30, 14, 21), d=8):
    """Clients of uneven size whose rows come from different distributions."""
    rng = np.random.default_rng(1)
    truth = rng.standard_normal((d, 3))
    shards = []
    for size in sizes:
        X = rng.standard_normal((size, d)) + 0.5 * rng.standard_normal(d)
        scores = 0.4 * X @ truth + rng.standard_normal((size, 3)) + [0.7, 0, -0.3]
        labels = {
            "logistic": np.sign(scores[:, 0]),
            "squared": scores[:, 0],
            "poisson": np.floor(np.exp(scores[:, 0] / 2)),
            "softmax": scores.argmax(axis=1).astype(float),
        }
        shards.append((X, labels[loss]))
    return shards


def pooled(shards):
    return np.vstack([X for X, _ in shards]), np.concatenate([y for _, y in shards])
