"""canita-auto: CANITA's shifted compression and momentum, with steps learnt from the run itself.

It is this project's own variant, and Theorem 2 does not cover it. Round 0 surveys the columns and
fixes a basis, in which all later vectors travel. After that, w is the best point so far and y is on
trial. Clients report fᵢ(y) and upload the one message mᵢ = C(∇fᵢ(y) − hᵢ):

    g = h + mean mᵢ,   h ← h + α·mean mᵢ       as in CANITA, with α = 1/(1+ω)
    y stays while g is too noisy               so that the shifts catch up
    w ← y if f(y) < f(w)                       otherwise the radius shrinks
    y ← w + carry·(last step) + stride ≈ w − H·g(w), cut to the radius

H is the inverse Hessian that the columns and the past steps imply. The stride is what momentum
cannot express, rounded as coarsely as the expected gain allows. A run that has gone on for as many
bytes as a square matrix costs buys one, and goes on in a basis that also decorrelates the columns.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from canita_common.arrays import Floats, dot, norm
from canita_common.basis import MAX_MIXED, Basis
from canita_common.compressors import MAX_LEVELS
from canita_common.downlink import CARRY_UNIT, Move, Packed, Points, Trial
from canita_common.grid import Grid, nearest_unit
from canita_common.stubs import federation_pb2 as pb
from canita_server import scaling
from canita_server.curvature import Curvature
from canita_server.methods.base import Constants, Method, Replies
from canita_server.secants import newton_step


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
    curvature: Curvature | None = None
    at_w: Evaluation | None = None
    at_y: Evaluation | None = None
    """From earlier rounds, while y stays."""
    radius: float = math.inf
    steps: int = 0
    """In this basis."""
    rejections: int = 0
    """In a row."""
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
    growth = 3.0
    """Of the radius, over the last step that was accepted."""
    most_secants = 50
    most_carry = 8.0
    most_mixed = MAX_MIXED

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
        if at_w is None or replies.loss < at_w.loss:
            return points.y, replies.loss
        return points.w, at_w.loss

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def step(self, replies: Replies) -> Move:
        c, s, basis = self.constants, self.state, replies.points.basis
        if s.curvature is None or basis is None:
            s.first_loss = replies.loss
            return self._begin(*scaling.standardise(replies.columns, c))
        if replies.products:
            return self._begin(*scaling.decorrelate(basis, replies.products, c))
        here = self._estimate(replies)
        accepted = s.at_w is None or here.loss < s.at_w.loss
        # Of a point that is rejected, only the change in the gradient is used.
        signal = here.gradient if s.at_w is None or accepted else here.gradient - s.at_w.gradient
        if here.noise > self.tolerated_noise**2 * dot(signal, signal):
            s.at_y = here
            return Move()
        if s.at_w is not None:
            self._learn(s.curvature, s.at_w, here, replies.points)
        s.at_w, s.at_y = here if accepted else s.at_w, None
        s.steps, s.rejections = s.steps + 1, 0 if accepted else s.rejections + 1
        if self._matrix_is_due(len(basis.scales)):
            self.plan = pb.Plan(describe_products=True, loss_at_y=True)
            trial = self._back_to_w(s.curvature)
        else:
            trial = self._propose(s.curvature)
        return Move(trial=trial, keep_w=not accepted)

    def _begin(self, basis: Basis, curvature: Curvature) -> Move:
        s = self.state
        s.h, s.curvature = np.zeros_like(s.h), curvature
        s.radius, s.steps, s.rejections = math.inf, 0, 0
        self.plan = pb.Plan(
            uploads=[pb.Upload(point=pb.POINT_Y, shifted=True, shift_rate=self.alpha)],
            loss_at_y=True,
            report_norms=self.constants.omega > 0.03,  # Else the messages show them well enough.
        )
        return Move(basis=basis)

    def _matrix_is_due(self, width: int) -> bool:
        """It costs 6·width² bytes, and a round about 120 + d."""
        c = self.constants
        fits = 1 < width <= self.most_mixed and c.clients * width**2 <= 2**24
        return fits and self.state.steps >= max(20, 6 * width**2 / (120 + c.dimension))

    def _estimate(self, replies: Replies) -> Evaluation:
        """The gradient at y, from all the rounds spent there, weighted by their precision."""
        c, s, message = self.constants, self.state, replies.messages[0]
        assert replies.uploads is not None
        rows = [np.array(replies.norms)] if replies.norms else replies.uploads[0]
        gradient, noise = s.h + message, c.omega * sum(dot(row, row) for row in rows) / c.clients**2
        s.h = s.h + self.alpha * message
        if s.at_y is not None:
            share = noise / (noise + s.at_y.noise)
            gradient += share * (s.at_y.gradient - gradient)
            noise = share * s.at_y.noise
        return Evaluation(replies.loss, gradient, noise)

    def _learn(self, curvature: Curvature, start: Evaluation, end: Evaluation, at: Points) -> None:
        """Take a secant and the next radius from the step just tried."""
        c, s = self.constants, self.state
        rise, slope = end.loss - start.loss, dot(start.gradient, s.step)
        penalised = 0.0
        if c.l2:
            moved = (at.y - at.w)[: c.dimension - c.intercept * c.outputs]
            penalised = c.l2 * dot(moved, moved)
        curvature.learn(s.step, end.gradient - start.gradient, rise, slope, penalised)
        del curvature.secants[: max(0, len(curvature.secants) - self.memory)]
        if rise < 0:
            s.radius = max(self.growth * norm(s.step), s.radius / 2 if s.radius < math.inf else 0)
        else:  # Towards the least point of the parabola through both losses.
            least = slope / (2 * (slope - rise)) if slope < 0 else 0.0
            s.radius = min(max(least, 0.1), 0.5) * norm(s.step)

    def _propose(self, curvature: Curvature) -> Trial:
        s = self.state
        assert s.at_w is not None
        loss, gradient, _ = s.at_w
        sizes = curvature.step_sizes(gradient, loss)
        sizes *= self.constants.step_scale
        wanted = newton_step(gradient, curvature.secants, sizes)
        if not math.isfinite(length := norm(wanted)):
            raise OverflowError("a step is no longer finite")
        if length > s.radius:
            wanted *= s.radius / length
        gain = -dot(wanted, gradient)
        futile = gain <= 1e-15 * abs(loss) + 1e-30 * abs(s.first_loss)
        if futile or s.rejections == 3:  # The gradient at w or the secants may mislead.
            s.stalled = futile and not s.step.any()
            return self._back_to_w(curvature)
        return self._round(wanted, gain)

    def _back_to_w(self, curvature: Curvature) -> Trial:
        s = self.state
        s.at_w, s.step, curvature.secants = None, np.zeros_like(s.step), []
        return Trial()

    def _round(self, wanted: Floats, gain: float) -> Trial:
        """Split a step into momentum and a stride on a grid. Both ends use the rounded step."""
        s, d = self.state, len(wanted)
        square = dot(s.step, s.step)
        best = dot(wanted, s.step) / square if square else 0.0
        carry = round(min(max(best, -self.most_carry), self.most_carry) / CARRY_UNIT) * CARRY_UNIT
        carried = carry * s.step
        rest = wanted - carried
        # An error of unit²/12 in each coordinate meets a curvature of about 1.
        affordable = math.sqrt(min(12 * self.rounding_cost * gain, dot(wanted, wanted)) / d)
        reach = float(max(rest.max(), -rest.min()))
        unit = nearest_unit(max(affordable, 2 * reach / MAX_LEVELS))
        if reach > unit * MAX_LEVELS:
            raise OverflowError("a step is too large for float32")
        rest /= unit
        grid = Grid(unit, np.rint(rest, out=rest).astype(np.int32))
        stride = Packed(grid.pack(), grid.multiples())
        s.step = np.add(carried, stride.value, out=carried)
        return Trial(carry, stride)
