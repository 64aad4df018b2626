"""L-BFGS on exact gradients, one round per evaluation. The output is the best point evaluated.

It takes the steps of SciPy's L-BFGS-B without bounds (ten pairs, a first step of unit length, the
same line search), and the tests hold it to them. SciPy's own routine owns its loop and hides its
state, so a run of it could not be checkpointed.

It differs after a failed search. The last resort is then the step −∇f/L, which lowers the loss in
any units, so that the run ends only where rounding hides every further gain.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from canita_common.arrays import Floats, dot, norm
from canita_common.methods.gd import EXACT_GRADIENTS, warn_of_omega
from canita_common.methods.interface import Method, Server, Setup
from canita_common.methods.lbfgs.line_search import Search, Trial
from canita_common.methods.secants import Secant, newton_step

_PAIRS, _TRIALS = 10, 20


class Evaluation(NamedTuple):
    x: Floats
    loss: float
    gradient: Floats


@dataclass
class State:
    best: Floats
    best_loss: float = math.inf
    pairs: list[Secant] = field(default_factory=list)
    base: Evaluation | None = None
    direction: Floats | None = None
    search: Search | None = None
    step: float = 0.0
    last_resort: bool = False
    stalled: bool = False


class Lbfgs(Method):
    compression = "none"
    batched = True
    needs_smoothness = False
    error_feedback = False  # Each step starts from where the clients really are.
    refuses: ClassVar = EXACT_GRADIENTS | {
        "model": "its line search needs a convex loss without dropout",
        "batch_size": "its line search needs exact losses",
        "lr": "its line search finds the step",
    }

    def setup(self, run: Setup) -> None:
        warn_of_omega(run)
        self.smoothness, self.step_scale = run.smoothness, run.step_scale
        run.state = State(np.zeros(run.dimension))

    def done(self, state: State) -> bool:
        return state.stalled

    def output(self, server: Server) -> tuple[Floats, float]:
        s = server.state
        return (s.best, s.best_loss) if s.best_loss <= server.loss else super().output(server)

    def server(self, server: Server) -> None:
        s: State = server.state
        s.best, s.best_loss = self.output(server)
        here = Evaluation(server.shared.x, server.loss, server.mean())
        if s.base is None or s.search is None or s.direction is None:
            self._begin_search(s, here, first=True)
        else:
            step = s.search.next_step(Trial(s.step, here.loss, dot(here.gradient, s.direction)))
            if step is None and here.loss < s.base.loss:
                moved, change = here.x - s.base.x, here.gradient - s.base.gradient
                if (curvature := dot(moved, change)) > 2.2e-16 * -dot(moved, s.base.gradient):
                    s.pairs = [*s.pairs[1 - _PAIRS :], Secant(moved, change, curvature)]
                self._begin_search(s, here)
            elif step is not None and s.search.trials < _TRIALS:
                s.step = step
            else:
                s.stalled, s.pairs = s.last_resort, []
                self._begin_search(s, s.base)
        assert s.base is not None
        assert s.direction is not None
        wanted = s.base.x + s.step * s.direction
        # The last resort decides whether the run is over, so no --downlink may blur it.
        server.broadcast(step=wanted - here.x, compress=not s.last_resort)

    def _begin_search(self, s: State, base: Evaluation, first: bool = False) -> None:
        s.last_resort = not (first or s.pairs)
        if s.pairs:
            scale = s.pairs[-1].curvature / dot(s.pairs[-1].change, s.pairs[-1].change)
        else:
            scale = 1.0 if first else 1 / self.smoothness
        direction = newton_step(base.gradient, s.pairs, scale)
        start = Trial(0.0, base.loss, dot(base.gradient, direction))
        s.base, s.direction, s.search = base, direction, Search(start, start, start)
        s.stalled = s.stalled or not start.slope < 0
        if s.stalled:
            s.step = 0.0
        else:
            s.step = self.step_scale / (norm(direction) if first else 1.0)
