"""The built-in losses ℓ(u, b) of a linear score u and a target b, row by row."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from canita_client.objective.alignment import class_indices, numeric_labels
from canita_common.arrays import Floats
from canita_common.shape import Shape


class Loss(Protocol):
    def curvature(self, offsets: Floats | None, targets: NDArray[Any]) -> float | Floats:
        """A bound on the second derivative in u, or else each row's likely one."""

    def targets(self, labels: NDArray[Any], shape: Shape) -> NDArray[Any]:
        """The labels in the form that `evaluate` takes."""

    def evaluate(
        self, scores: Floats, targets: NDArray[Any], *, values: bool
    ) -> tuple[Floats | None, Floats]:
        """ℓ, if `values` asks for it, and ∂ℓ/∂u. May overwrite `scores`."""

    def second_derivatives(self, scores: Floats) -> Floats:
        """∂²ℓ/∂u² for each row, averaged over the columns of `scores`."""


class Logistic:
    """log(1 + exp(−b·u)), where b is +1 for the larger label and −1 for the other."""

    def curvature(self, offsets: Floats | None, targets: NDArray[Any]) -> float:
        return 0.25

    def targets(self, labels: NDArray[Any], shape: Shape) -> Floats:
        return 2.0 * class_indices(labels, shape) - 1.0

    def evaluate(
        self, scores: Floats, targets: Floats, *, values: bool
    ) -> tuple[Floats | None, Floats]:
        margins = np.multiply(scores, targets, out=scores)
        losses = None
        with np.errstate(over="ignore", divide="ignore"):
            # Odds of 0 and infinity give the right limits below.
            odds = np.exp(margins, out=None if values else margins)
            if values:
                losses = np.reciprocal(odds)
                np.log1p(losses, out=losses)
                if margins.min() < -700:  # 1/odds overflows where ℓ = −margin to the last bit
                    np.negative(margins, out=losses, where=margins < -700)
        np.subtract(-1.0, odds, out=odds)
        return losses, np.divide(targets, odds, out=odds)

    def second_derivatives(self, scores: Floats) -> Floats:
        odds: Floats = np.exp(-np.abs(scores[:, 0]))
        return odds / np.square(1 + odds)


class Squared:
    """(u − b)²/2."""

    def curvature(self, offsets: Floats | None, targets: NDArray[Any]) -> float:
        return 1.0

    def targets(self, labels: NDArray[Any], shape: Shape) -> Floats:
        return numeric_labels(labels, "squared")

    def evaluate(
        self, scores: Floats, targets: Floats, *, values: bool
    ) -> tuple[Floats | None, Floats]:
        residuals = np.subtract(scores, targets, out=scores)
        return (0.5 * residuals * residuals if values else None), residuals

    def second_derivatives(self, scores: Floats) -> Floats:
        return np.ones(len(scores))


class Softmax:
    """log Σ exp(u_c) − u_b, with one score per class."""

    def curvature(self, offsets: Floats | None, targets: NDArray[Any]) -> float:
        return 0.5

    def targets(self, labels: NDArray[Any], shape: Shape) -> NDArray[Any]:
        return class_indices(labels, shape)

    def evaluate(
        self, scores: Floats, targets: NDArray[Any], *, values: bool
    ) -> tuple[Floats | None, Floats]:
        own = (np.arange(len(targets)), targets)
        scores -= scores.max(axis=1, keepdims=True)
        slopes = np.exp(scores)
        totals = slopes.sum(axis=1)
        losses = np.log(totals) - scores[own] if values else None
        slopes /= totals[:, None]
        slopes[own] -= 1.0
        return losses, slopes

    def second_derivatives(self, scores: Floats) -> Floats:
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        shares /= shares.sum(axis=1, keepdims=True)
        means: Floats = (shares * (1 - shares)).mean(axis=1)
        return means


class Poisson:
    """Half the deviance of a count b from the mean μ = exp(u): μ − b − b·log(μ/b).

    Beyond u = 50 it follows its tangent, so that a step that is far too long has a finite loss and
    gradient, and can be taken back.
    """

    _LAST = 50.0

    def curvature(self, offsets: Floats | None, targets: Floats) -> Floats:
        """μ starts at exp(offset), and ends near b."""
        return np.maximum(targets, 1.0 if offsets is None else np.exp(offsets))

    def targets(self, labels: NDArray[Any], shape: Shape) -> Floats:
        return numeric_labels(labels, "poisson")

    def evaluate(
        self, scores: Floats, targets: Floats, *, values: bool
    ) -> tuple[Floats | None, Floats]:
        capped = np.minimum(scores, self._LAST)
        means = np.exp(capped)
        slopes = means - targets
        if not values:
            return None, slopes
        logs = capped - np.log(targets, out=np.zeros_like(targets), where=targets > 0)
        # Where μ is near b, μ − b would lose the digits that tell two good fits apart.
        excess = np.where(
            (np.abs(logs) < 1) & (targets > 0), targets * np.expm1(logs.clip(-1, 1)), slopes
        )
        return excess - targets * logs + slopes * (scores - capped), slopes

    def second_derivatives(self, scores: Floats) -> Floats:
        return np.exp(np.minimum(scores[:, 0], self._LAST))


BUILT_IN: dict[str, Loss] = {
    "logistic": Logistic(),
    "squared": Squared(),
    "softmax": Softmax(),
    "poisson": Poisson(),
}
