"""An objective of your own: Huber regression, which gives outliers less weight than squares do.

From this folder:

    canita run --loss my_objective:Huber

Each method is given one client's rows and returns a mean over them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]


class Huber:
    """r²/2 while the residual r is within ±delta, and linear beyond."""

    def __init__(self, delta: float = 1.0) -> None:
        self.delta = delta

    def value(self, x: Floats, features: csr_array, labels: Floats) -> float:
        residuals = features @ x - labels
        slopes = residuals.clip(-self.delta, self.delta)
        return float(np.mean(slopes * (residuals - slopes / 2)))

    def gradient(self, x: Floats, features: csr_array, labels: Floats) -> Floats:
        slopes = (features @ x - labels).clip(-self.delta, self.delta)
        return features.T @ slopes / len(labels)

    def smoothness(self, features: csr_array, labels: Floats) -> float:
        # The second derivative in r is at most 1, which leaves the largest eigenvalue of AᵀA/m.
        return float(np.linalg.eigvalsh((features.T @ features).toarray())[-1] / len(labels))
