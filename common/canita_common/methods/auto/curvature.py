"""What canita-auto knows of the Hessian in its basis: a diagonal, corrected by recent secants."""

import math
from dataclasses import dataclass, field

import numpy as np

from canita_common.arrays import Floats, dot
from canita_common.methods.secants import Secant


@dataclass
class Curvature:
    """The diagonal is flatness·data + penalty."""

    data: Floats
    """At the loss's greatest curvature."""
    penalty: Floats
    flatness: float = 1.0
    """The share of that curvature that the last step met. It falls as a classifier grows sure."""
    secants: list[Secant] = field(default_factory=list)

    def learn(
        self, step: Floats, change: Floats, rise: float, slope: float, penalised: float
    ) -> None:
        """Over `step`, f changed by `rise` where the tangent said `slope`, and ∇f by `change`.

        `penalised` is the penalty's part of ⟨step, change⟩.
        """
        mean = dot(step, change)
        if mean <= 0:  # Either noise, or a stretch where f is straight and steps should grow.
            if not rise < 0.9 * slope < 0:
                return
            mean = -0.1 * slope
            change = mean / dot(step, step) * step
        # The cubic through both losses and slopes tells the curvature at the step's end.
        final = min(max(4 * mean - 6 * (rise - slope), 0.3 * mean), 3 * mean)
        self.secants.append(Secant(step, change * (final / mean), final))
        greatest = dot(step, self.data, step)
        if greatest > 0 and final > penalised:
            self.flatness = min(max((final - penalised) / greatest, 1e-4), 1.0)

    def step_sizes(self, gradient: Floats, loss: float) -> Floats:
        """The inverse of the diagonal, scaled to fit the last three secants."""
        inverse = self.flatness * self.data + self.penalty
        np.reciprocal(inverse, out=inverse)
        fits = [
            curvature / square
            for _, change, curvature in self.secants[-3:]
            if (square := dot(change, inverse, change)) > 0
        ]
        if fits:  # This usual scale errs on the short side, and a long step is safe here.
            inverse *= 1.4 * math.pow(math.prod(fits), 1 / len(fits))
            return inverse
        # Expect to gain no more than the whole loss. 1/d is safe however columns correlate.
        gain = dot(gradient, inverse, gradient)
        return inverse * max(loss / gain, 1 / len(inverse)) if gain > abs(loss) else inverse
