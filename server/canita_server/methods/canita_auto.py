"""canita-auto: CANITA's shifted compression and momentum, with steps learnt from the run itself.

It is this project's own variant, and Theorem 2 does not cover it. Round 0 surveys the columns and
fixes a basis, in which all later vectors travel. After that, w is the best point so far and y is on
trial. Clients report fᵢ(y) and upload the one message mᵢ = C(∇fᵢ(y) − hᵢ):

    g = h + mean mᵢ,   h ← h + α·mean mᵢ       as in CANITA, with α = 1/(1+ω)
    y stays while g is too noisy               so that the shifts catch up
    w ← y if f(y) < f(w)                       otherwise the radius shrinks
    y ← w + carry·(last step) + stride ≈ w − H·g(w), cut to the radius

H is the inverse Hessian that the columns and the past steps imply. The stride is what momentum
cannot express, rounded as coarsely as the expected gain allows.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from canita_common.arrays import Floats, dot, norm
from canita_common.compressors import MAX_LEVELS
from canita_common.downlink import CARRY_UNIT, Move, Packed, Trial
from canita_common.grid import Grid, nearest_unit
from canita_common.stubs import federation_pb2 as pb
from canita_server.methods.base import Constants, Method, Replies
from canita_server.scaling import Diagonal, choose_basis
from canita_server.secants import Secant, inverse_hessian_times


class Evaluation(NamedTuple):
    loss: float
    gradient: Floats
    noise: float
    """The variance of the gradient's error."""


@dataclass
class State:
    """Vectors are in the basis."""

    h: Floats
    step: Floats
    """y − w."""
    diagonal: Diagonal | None = None
    flatness: float = 1.0
    """The share of the data's greatest curvature that the last step met."""
    at_w: Evaluation | None = None
    at_y: Evaluation | None = None
    """From earlier rounds, while y stays."""
    secants: list[Secant] = field(default_factory=list)
    radius: float = math.inf
    rejections: int = 0
    first_loss: float = 0.0
    stalled: bool = False


class CanitaAuto(Method):
    name = "canita-auto"
    quant = "quant:4x"
    skips_stragglers = False
    state: State

    # One set for all problems. They are not options: only the ablation varies them.
    tolerated_noise = 0.35
    """y stays while the gradient's standard error is above this share of its length."""
    rounding_cost = 0.03
    """Rounding the stride may cost about this share of the step's gain."""
    boost = 1.4
    """The usual scale of L-BFGS errs on the short side, and a long step is safe here."""
    growth = 3.0
    most_secants = 50
    most_carry = 8.0

    def __init__(self, constants: Constants) -> None:
        super().__init__(constants)
        d, omega = constants.dimension, constants.omega
        self.alpha = 1 / (1 + omega)
        self.patience = 1 + 3 * omega
        self.memory = min(self.most_secants, max(5, 2**22 // d))
        self.plan = pb.Plan(describe_columns=True)
        self.state = State(np.zeros(d), np.zeros(d))

    @property
    def done(self) -> bool:
        return self.state.stalled

    def output(self, replies: Replies) -> tuple[Floats, float]:
        at_w, points = self.state.at_w, replies.points
        better = at_w is None or replies.loss < at_w.loss
        return (points.y, replies.loss) if at_w is None or better else (points.w, at_w.loss)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def step(self, replies: Replies) -> Move:
        s = self.state
        if s.diagonal is None:
            return self._begin(replies)
        here = self._estimate(replies)
        accepted = s.at_w is None or here.loss < s.at_w.loss
        # Of a point that is rejected, only the change in the gradient is used.
        signal = here.gradient if s.at_w is None or accepted else here.gradient - s.at_w.gradient
        if here.noise > self.tolerated_noise**2 * dot(signal, signal):
            s.at_y = here
            return Move()
        s.at_y = None
        if s.at_w is not None:
            self._learn(s.at_w, here, replies)
        s.rejections = 0 if accepted else s.rejections + 1
        if accepted:
            s.at_w = here
        return self._propose(keep_w=not accepted)

    def _begin(self, replies: Replies) -> Move:
        c, s = self.constants, self.state
        basis, s.diagonal = choose_basis(replies.columns, c.l2, c.intercept, c.outputs)
        s.first_loss = replies.loss
        self.plan = pb.Plan(
            uploads=[pb.Upload(point=pb.POINT_Y, shifted=True, shift_rate=self.alpha)],
            loss_at_y=True,
            report_norms=c.omega > self.tolerated_noise**2 / 4,  # Else y would hardly ever stay.
        )
        return Move(basis=basis)

    def _estimate(self, replies: Replies) -> Evaluation:
        """The gradient at y, from all the rounds spent there, weighted by their precision."""
        c, s, message = self.constants, self.state, replies.messages[0]
        gradient, noise = s.h + message, c.omega * replies.mean_square / c.clients
        s.h = s.h + self.alpha * message
        if s.at_y is not None:
            share = noise / (noise + s.at_y.noise)
            gradient += share * (s.at_y.gradient - gradient)
            noise = share * s.at_y.noise
        return Evaluation(replies.loss, gradient, noise)

    def _learn(self, start: Evaluation, end: Evaluation, replies: Replies) -> None:
        """Take the curvature and the next radius from the step just tried."""
        c, s = self.constants, self.state
        assert s.diagonal is not None
        rise, slope = end.loss - start.loss, dot(start.gradient, s.step)
        change = end.gradient - start.gradient
        mean = dot(change, s.step)
        if mean > 0:
            # The cubic through both losses and slopes tells the curvature at the step's end.
            final = min(max(4 * mean - 6 * (rise - slope), 0.3 * mean), 3 * mean)
            secant = Secant(s.step, change * (final / mean), final)
            s.secants = [*s.secants, secant][-self.memory :] if self.memory else []
            moved = (replies.points.y - replies.points.w)[: c.dimension - c.intercept * c.outputs]
            greatest = dot(s.step * s.diagonal.data.repeat(c.outputs), s.step)
            if greatest > 0 and (met := final - c.l2 * dot(moved, moved)) > 0:
                s.flatness = min(max(met / greatest, 1e-4), 1.0)
        if rise < 0:
            s.radius = self.growth * norm(s.step)
        else:  # Towards the least point of the parabola through both losses.
            least = slope / (2 * (slope - rise)) if slope < 0 else 0.0
            s.radius = min(max(least, 0.1), 0.5) * norm(s.step)

    def _propose(self, keep_w: bool) -> Move:
        s = self.state
        assert s.at_w is not None
        loss, gradient, _ = s.at_w
        wanted = -inverse_hessian_times(gradient, s.secants, self._initial_steps(s.at_w))
        if not math.isfinite(length := norm(wanted)):
            raise OverflowError("a step is no longer finite")
        if length > s.radius:
            wanted *= s.radius / length
        gain = -dot(wanted, gradient)
        futile = gain <= 1e-15 * abs(loss) + 1e-30 * abs(s.first_loss)
        if futile or s.rejections == 3:
            # The gradient at w or the secants mislead. Go back to w, and measure afresh.
            s.stalled = futile and not s.step.any()
            s.at_w, s.secants, s.step = None, [], np.zeros_like(wanted)
            return Move(trial=Trial(), keep_w=keep_w)
        return Move(trial=self._round(wanted, gain), keep_w=keep_w)

    def _initial_steps(self, at_w: Evaluation) -> Floats:
        """A step size for each coordinate: the inverse diagonal, scaled to fit recent secants."""
        c, s = self.constants, self.state
        assert s.diagonal is not None
        inverse = (1 / (s.flatness * s.diagonal.data + s.diagonal.penalty)).repeat(c.outputs)
        fits = [
            curvature / square
            for _, change, curvature in s.secants[-3:]
            if (square := dot(change * inverse, change)) > 0
        ]
        if fits:
            scale = self.boost * math.prod(fits) ** (1 / len(fits))
        else:  # Expect to gain no more than the whole loss. 1/d is safe for any correlation.
            gain = dot(at_w.gradient * inverse, at_w.gradient)
            scale = max(at_w.loss / gain, 1 / c.dimension) if gain > abs(at_w.loss) else 1.0
        return c.step_scale * scale * inverse

    def _round(self, wanted: Floats, gain: float) -> Trial:
        """Split a step into momentum and a stride on a grid. Both ends use the rounded step."""
        s, d = self.state, len(wanted)
        square = dot(s.step, s.step)
        best = dot(wanted, s.step) / square if square else 0.0
        carry = round(min(max(best, -self.most_carry), self.most_carry) / CARRY_UNIT) * CARRY_UNIT
        rest = wanted - carry * s.step
        # An error of unit²/12 in each coordinate meets a curvature of about 1.
        affordable = math.sqrt(min(12 * self.rounding_cost * gain, dot(wanted, wanted)) / d)
        reach = float(np.abs(rest).max())
        unit = nearest_unit(max(affordable, 2 * reach / MAX_LEVELS))
        if reach > unit * MAX_LEVELS:
            raise OverflowError("a step is too large for float32")
        counts = np.rint(rest / unit).astype(np.int64)
        stride = Packed(Grid(unit, counts).pack(), unit * counts)
        s.step = carry * s.step + stride.value
        return Trial(carry, stride)
