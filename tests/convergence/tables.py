"""Seeded tables of the kinds that hide how far a model is from the optimum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


class Logistic:
    """The logistic loss as a user's objective, for labels 0 and 1."""

    def value(self, x, features, labels):
        return np.logaddexp(0, (1 - 2 * labels) * (features @ x)).mean()

    def gradient(self, x, features, labels):
        signs = 1 - 2 * labels
        slopes = signs * np.exp(-np.logaddexp(0, -signs * (features @ x)))
        return features.T @ slopes / len(labels)

    def smoothness(self, features, labels):
        return np.linalg.norm(features.toarray(), 2) ** 2 / (4 * len(labels))


class Huber:
    def value(self, x, features, labels):
        residuals = features @ x - labels
        slopes = residuals.clip(-1, 1)
        return np.mean(slopes * (residuals - slopes / 2))

    def gradient(self, x, features, labels):
        return features.T @ (features @ x - labels).clip(-1, 1) / len(labels)

    def smoothness(self, features, labels):
        return np.linalg.norm(features.toarray(), 2) ** 2 / len(labels)


OBJECTIVES = {"own:Logistic": Logistic(), "own:Huber": Huber()}
LOSSES = ["logistic", "logistic", "squared", "squared", "softmax", "softmax", *OBJECTIVES]


@dataclass
class Table:
    X: np.ndarray
    y: np.ndarray
    sizes: list[int]
    loss: str
    l2: float
    intercept: bool
    kinds: list[str]
    weights: np.ndarray | None = None
    offsets: np.ndarray | None = None

    def __repr__(self):
        terms = f"{self.loss}, l2={self.l2:g}, intercept={self.intercept}"
        sites = f"{len(self.sizes)} sites of {min(self.sizes)} to {max(self.sizes)} rows"
        return f"{self.X.shape} {'+'.join(self.kinds)}, {terms}, {sites}"

    @property
    def shards(self):
        return list(zip(self.by_site(self.X), self.by_site(self.y), strict=True))

    def by_site(self, values):
        return None if values is None else np.split(values, np.cumsum(self.sizes)[:-1])


def patients(rows=200, seed=0):
    """A well-behaved data frame and its labels."""
    random = np.random.default_rng(seed)
    age, bmi = random.integers(20, 90, rows), random.normal(26, 4, rows).round(1)
    smoker = random.integers(0, 2, rows)
    ill = 0.05 * age + 0.1 * bmi + smoker - 6 + random.logistic(size=rows) > 0
    return pd.DataFrame({"age": age, "bmi": bmi, "smoker": smoker}), ill.astype(int)


def _column(kind, signal, other, random):
    """A column that carries `signal`, which the labels depend on."""
    power = 10.0 ** random.uniform(0, 1)
    match kind:
        case "scale":
            return signal * power ** random.choice([-9, 9])
        case "offset":
            return signal + power**7
        case "id":
            return random.integers(10**8, 10**9, len(signal))
        case "timestamp":
            return np.rint(1.7e9 + 100 * power**5 * signal)
        case "outlier":
            return np.where(np.arange(len(signal)) == signal.argmax(), 10 * power**5, signal)
        case "skewed":
            return np.exp(3 * signal)
        case "near_copy":
            return other + signal * other.std() / power**7
        case "copy":
            return other * random.choice([1, -2, 0.3])
        case "constant":
            return np.full(len(signal), random.choice([0, 1, 2024.7]))
        case "rare":
            return signal > 2
        case "dummies":
            return np.digitize(signal, [-1, 0, 1])[:, None] == np.arange(4)
    return signal


KINDS = ["plain", "scale", "offset", "id", "timestamp", "outlier", "skewed"]
KINDS += ["near_copy", "copy", "constant", "rare", "dummies"]


def generate(seed, wide=False):
    """A wide table has 300 more columns, which are sparse, and too many for a Hessian."""
    random = np.random.default_rng(seed)
    loss, rows = str(random.choice(LOSSES)), int(random.choice([12, 60, 200, 800]))
    kinds = ["plain", *random.choice(KINDS, random.integers(1, 5)).tolist()]
    signals = random.normal(size=(rows, len(kinds)))
    X = signals[:, :1]
    for kind, signal in zip(kinds[1:], signals.T[1:], strict=True):
        X = np.column_stack([X, _column(kind, signal, X[:, -1], random)])
    if extra := 300 if wide else random.choice([0, 0, 30]):
        X = np.column_stack([X, random.random((rows, extra)) < 0.03])
    scores = signals @ random.normal(size=(len(kinds), 3)) + random.normal(size=3)
    scores += random.choice([0, 1, 1, 1]) * random.gumbel(size=(rows, 3))  # 0 separates classes.
    if loss in ("squared", "own:Huber"):
        y = scores[:, 0] * (random.choice([0.01, 1, 1, 100]) if loss == "squared" else 1)
    else:
        classes = 3 if loss == "softmax" else 2
        y = scores[:, :classes].argmax(axis=1).astype(float)
        if len(set(y)) < classes:
            y[:classes] = range(classes)
    order = np.argsort([np.arange(rows), y, X[:, 1]][random.integers(3)], kind="stable")
    clients = min(rows, random.choice([1, 1, 2, 2, 3, 5, 5, 20, 50]))
    shares = random.dirichlet(np.full(clients, random.choice([0.2, 100])))
    sizes = (1 + random.multinomial(rows - clients, shares)).tolist()
    l2, intercept = float(random.choice([0, 0, 1e-6, 1e-2])), bool(random.integers(2))
    return Table(X[order], y[order], sizes, loss, l2, intercept, kinds)


def generate_glm(seed):
    """As `generate`, with some of counts, weights and offsets."""
    table, random = generate(seed), np.random.default_rng([seed, 1])
    rows, loss = len(table.y), table.loss
    if loss != "softmax":
        table.offsets = [None, random.normal(size=rows), random.normal(4, 3, rows)][seed % 3]
    if loss in OBJECTIVES or (loss == "squared" and seed % 2):
        scores = (table.y - table.y.mean()) / table.y.std() + random.choice([-3, 0, 0, 3, 8])
        exposures = 0 if table.offsets is None else table.offsets - table.offsets.mean()
        table.loss, table.y = "poisson", 1.0 * random.poisson(np.exp(scores + exposures))
    if table.loss != "poisson" or random.integers(2):
        uneven = [random.integers(1, 6, rows), np.exp(random.normal(0, 2, rows))]
        table.weights = uneven[random.integers(2)] * random.choice([1e-4, 1, 1e6])
    return table
