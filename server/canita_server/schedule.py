"""The parameters of Theorem 2, under the paper's names."""

import math


class Schedule:
    def __init__(self, omega: float, n: int, smoothness: float) -> None:
        b = min(omega, math.sqrt(omega * (1 + omega) ** 2 / n))
        self.p = 1 / (1 + b)
        self.alpha = 1 / (1 + omega)
        self.beta0 = 9 * (1 + b + omega) ** 2 / ((1 + b) * smoothness)
        self.beta = 48 * omega * (1 + omega) * (1 + b + 2 * (1 + omega)) / (n * (1 + b) ** 2)
        self._b, self._offset = b, 9 * (1 + b + omega)
        self._eta0 = 1 / (smoothness * (self.beta0 + 3 / 2))
        self._eta_max = 1 / (smoothness * (self.beta + 3 / 2))

    def theta(self, t: int) -> float:
        return 3 * (1 + self._b) / (t + self._offset)

    def eta(self, t: int) -> float:
        """ηₜ = min{(1 + 1/(t + 9(1+b+ω)))·ηₜ₋₁, 1/(L(β + 3/2))}, whose product telescopes."""
        if t == 0:
            return self._eta0
        return min(self._eta0 * (t + 1 + self._offset) / (1 + self._offset), self._eta_max)
