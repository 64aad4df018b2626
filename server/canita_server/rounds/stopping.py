"""Judges a run by its losses alone: has it levelled off, or diverged?"""

import math
from dataclasses import dataclass, field

from canita_server.options import Options


@dataclass
class LossHistory:
    """The best loss at geometrically spaced rounds, so that memory grows with log t."""

    rounds: list[int] = field(default_factory=list)
    bests: list[float] = field(default_factory=list)
    best: float = math.inf

    def observe(self, t: int, loss: float) -> None:
        """Observing the same round again, as after resuming, changes nothing."""
        self.best = min(self.best, loss)
        if not self.rounds or t > self.rounds[-1] * 1.05:
            self.rounds.append(t)
            self.bests.append(self.best)

    def recent_fall(self, t: int) -> float:
        """The fall over the second half of the run.

        If the gap f − f* shrinks like 1/t or faster, this is at least the gap that remains.
        """
        earlier = [best for r, best in zip(self.rounds, self.bests, strict=True) if 2 * r <= t]
        return earlier[-1] - self.best

    def rise(self, loss: float) -> float:
        """How far `loss` is above the starting loss, in units of the problem's own scale."""
        start = self.bests[0]
        return (loss - start) / (max(abs(start), start - self.best) or 1.0)

    def reason_to_stop(self, t: int, loss: float, options: Options, patience: float) -> str | None:
        if options.target_loss is not None and loss <= options.target_loss:
            return f"the loss reached --target-loss {options.target_loss:g}"
        if options.tol is not None and t >= 10 * patience:
            fall = self.recent_fall(t)
            # A method that is still warming up also falls little, but not ever less.
            if fall <= options.tol and fall < 0.25 * (self.bests[0] - self.best):
                return f"the loss fell by less than --tol {options.tol:g} in the run's second half"
        return f"it completed --rounds {t}" if t >= options.rounds else None
