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
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from canita_common.arrays import Floats, dot, norm
from canita_common.compressors import MAX_QUANT_LEVELS
from canita_common.grid import Grid, nearest_unit
from canita_common.methods.auto import reports, scaling
from canita_common.methods.auto.basis import MAX_MIXED, read_basis
from canita_common.methods.auto.curvature import Curvature
from canita_common.methods.interface import Client, Method, Server, Setup
from canita_common.methods.parameter import Parameter
from canita_common.methods.secants import newton_step

CARRY_UNIT = 1 / 16


class Estimate(NamedTuple):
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
    at_w: Estimate | None = None
    at_y: Estimate | None = None
    """From earlier rounds, while y stays."""
    radius: float = math.inf
    steps: int = 0
    """In this basis."""
    rejections: int = 0
    """In a row."""
    first_loss: float = 0.0
    stalled: bool = False
    polished: int = 0
    """The steps that were judged by their gradients."""


class CanitaAuto(Method):
    default_compressor = "quant:4x"
    sampling = "scaled"
    batched = True
    keeps_uploads = True
    needs_smoothness = False
    refuses: ClassVar = {
        "model": "it takes its steps from the columns of a linear model",
        "straggler_timeout": "it judges its steps by the loss, so it needs every client's loss",
        "batch_size": "it judges its steps by the exact loss",
        "lr": "it learns its steps from the run",
        "downlink": "it compresses what the server sends in a way of its own",
    }

    polish = Parameter(0, "the most steps that are too small for the loss to show", at_least=0)
    """The loss runs out of digits when the model has about seven. Gradients give it some more."""

    # One set for all problems. They are not options: only the ablation varies them.
    tolerated_noise = 0.35
    """y stays while the gradient's standard error is above this share of its length."""
    rounding_cost = 0.03
    """Rounding the stride may cost about this share of the step's gain."""
    growth = 3.0
    """Of the radius, over the last step that was accepted."""
    wild_rise = 100.0
    """Under a loss of unbounded curvature, a trial with so many times w's loss teaches nothing."""
    most_secants = 50
    most_carry = 8.0
    most_mixed = MAX_MIXED

    def setup(self, run: Setup) -> None:
        d, self.run, self.step_scale = run.dimension, run, run.step_scale
        self.alpha, self.patience = 1 / (1 + run.omega), 1 + 3 * run.omega
        self.memory = min(self.most_secants, max(5, 2**22 // d))
        self.reports_norms = run.omega > 0.03  # Else the messages show them well enough.
        run.state = State(np.zeros(d), np.zeros(d))
        run.shared.y = run.shared.w = np.zeros(d)
        run.shared.basis, run.shared.wants_hessian = b"", False
        run.mirrored.h = np.zeros(d)

    def point(self, shared: Any) -> Floats:
        y: Floats = shared.y
        return y

    def client(self, client: Client) -> None:
        shared = client.shared
        if not shared.basis:
            client.report(reports.columns(client))
        elif shared.wants_hessian:
            client.report(reports.hessians(client))
        else:
            basis = read_basis(shared.basis, len(shared.y))
            shifted = basis.gradients(client.gradient(shared.y)) - client.mirrored.h
            client.send(shifted)
            if self.reports_norms:
                client.report(reports.norms(shifted))

    def read_report(self, shared: Any, value: Any) -> Any:
        return reports.read(shared, value, self.run.dimension // self.run.outputs)

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        if "basis" in broadcast:
            mirrored.h.fill(0.0)
        elif sent:
            mirrored.h += self.alpha * sent[0]

    def server(self, server: Server) -> None:
        run, s, shared = self.run, server.state, server.shared
        if not shared.basis:
            s.first_loss = server.loss
            return self._begin(server, *scaling.standardise(server.reports(), run))
        if shared.wants_hessian:
            basis = read_basis(shared.basis, run.dimension)
            return self._begin(server, *scaling.decorrelate(basis, server.reports(), run))
        if run.unbounded_curvature and s.at_w and server.loss > self.wild_rise * s.at_w.loss:
            return self._retreat(server)
        here = self._estimate(server)
        rise = here.loss - s.at_w.loss if s.at_w else -math.inf
        polishing = s.polished < self.polish and abs(rise) < 1e-13 * abs(here.loss)
        if polishing:  # The trapezoid rule, which is exact for a quadratic.
            rise = dot(s.at_w.gradient + here.gradient, s.step) / 2
        accepted = rise < 0
        # Of a point that is rejected, only the change in the gradient is used.
        signal = here.gradient if accepted else here.gradient - s.at_w.gradient
        if here.noise > self.tolerated_noise**2 * dot(signal, signal):
            s.at_y = here
            return None
        if s.at_w is not None:
            self._learn(s, s.at_w, here, rise, shared)
        s.polished += polishing
        s.at_w, s.at_y = here if accepted else s.at_w, None
        s.steps, s.rejections = s.steps + 1, 0 if accepted else s.rejections + 1
        server.broadcast(keep_w=not accepted)
        if self._hessian_is_due(s.steps):
            server.broadcast(wants_hessian=True)
            return self._back_to_w(server)
        return self._propose(server)

    def update(
        self,
        shared: Any,
        stride: bytes | None = None,
        carry: int = 0,
        keep_w: bool = False,
        basis: bytes = b"",
        wants_hessian: bool = False,
    ) -> None:
        shared.basis, shared.wants_hessian = basis or shared.basis, wants_hessian
        if stride is not None:
            take_stride(shared, stride, carry, keep_w)

    def output(self, server: Server) -> tuple[Floats, float]:
        at_w = server.state.at_w
        if at_w is None or server.loss < at_w.loss:
            return server.shared.y, server.loss
        return server.shared.w, at_w.loss

    def done(self, state: State) -> bool:
        return state.stalled

    def _begin(self, server: Server, basis: bytes, curvature: Curvature) -> None:
        s: State = server.state
        s.h, s.curvature = np.zeros_like(s.h), curvature
        s.radius, s.steps, s.rejections = math.inf, 0, 0
        server.broadcast(basis=basis)

    def _hessian_is_due(self, steps: int) -> bool:
        """It costs 6·width² bytes, and a round about 120 + d."""
        d, width = self.run.dimension, self.run.dimension // self.run.outputs
        fits = 1 < width <= self.most_mixed and self.run.clients * width**2 <= 2**24
        return fits and steps >= max(20, 6 * width**2 / (120 + d))

    def _estimate(self, server: Server) -> Estimate:
        """The gradient at y, from all the rounds spent there, weighted by their precision."""
        run, s, message = self.run, server.state, server.mean()
        rows = [np.array(server.reports())] if self.reports_norms else server.uploads()
        noise = run.omega * sum(dot(row, row) for row in rows) / run.clients**2
        gradient = s.h + message
        s.h = s.h + self.alpha * message
        if s.at_y is not None:
            share = noise / (noise + s.at_y.noise)
            gradient += share * (s.at_y.gradient - gradient)
            noise = share * s.at_y.noise
        return Estimate(server.loss, gradient, noise)

    def _learn(self, s: State, start: Estimate, end: Estimate, rise: float, shared: Any) -> None:
        """Take a secant and the next radius from the step just tried."""
        run, curvature = self.run, s.curvature
        assert curvature is not None
        slope = dot(start.gradient, s.step)
        penalised = 0.0
        if run.l2:
            moved = (shared.y - shared.w)[: run.dimension - run.intercept * run.outputs]
            penalised = run.l2 * dot(moved, moved)
        curvature.learn(s.step, end.gradient - start.gradient, rise, slope, penalised)
        del curvature.secants[: max(0, len(curvature.secants) - self.memory)]
        if rise < 0:
            s.radius = max(self.growth * norm(s.step), s.radius / 2 if s.radius < math.inf else 0)
        else:  # Towards the least point of the parabola through both losses.
            least = slope / (2 * (slope - rise)) if slope < 0 else 0.0
            s.radius = min(max(least, 0.1), 0.5) * norm(s.step)

    def _propose(self, server: Server) -> None:
        s = server.state
        loss, gradient, _ = s.at_w
        sizes = s.curvature.step_sizes(gradient, loss)
        sizes *= self.step_scale
        wanted = newton_step(gradient, s.curvature.secants, sizes)
        if not math.isfinite(length := norm(wanted)):
            raise OverflowError("a step is no longer finite")
        if length > s.radius:
            wanted *= s.radius / length
        gain = -dot(wanted, gradient)
        resolution = 1e-24 if s.polished < self.polish else 1e-15
        futile = gain <= resolution * abs(loss) + 1e-30 * abs(s.first_loss)
        if futile or s.rejections == 3:  # The gradient at w or the secants may mislead.
            s.stalled = futile and not s.step.any()
            self._back_to_w(server)
        else:
            self._send_step(server, wanted, gain)

    def _retreat(self, server: Server) -> None:
        """Try a shorter step. Sending the basis again clears the shifts, in which the trial's
        huge gradients would leave a rounding error for good.
        """
        s = server.state
        s.h, s.at_y, s.radius = np.zeros_like(s.h), None, norm(s.step) / 4
        server.broadcast(keep_w=True, basis=server.shared.basis)
        self._propose(server)

    def _back_to_w(self, server: Server) -> None:
        s = server.state
        s.at_w, s.step, s.curvature.secants = None, np.zeros_like(s.step), []
        server.broadcast(stride=b"")

    def _send_step(self, server: Server, wanted: Floats, gain: float) -> None:
        """Split a step into momentum and a stride on a grid. Both ends use the rounded step."""
        s, d = server.state, len(wanted)
        square = dot(s.step, s.step)
        best = dot(wanted, s.step) / square if square else 0.0
        carry = round(min(max(best, -self.most_carry), self.most_carry) / CARRY_UNIT)
        carried = carry * CARRY_UNIT * s.step
        rest = wanted - carried
        # An error of unit²/12 in each coordinate meets a curvature of about 1.
        affordable = math.sqrt(min(12 * self.rounding_cost * gain, dot(wanted, wanted)) / d)
        reach = float(max(rest.max(), -rest.min()))
        unit = nearest_unit(max(affordable, 2 * reach / MAX_QUANT_LEVELS))
        if reach > unit * MAX_QUANT_LEVELS:
            raise OverflowError("a step is too large for float32")
        rest /= unit
        grid = Grid(unit, np.rint(rest, out=rest).astype(np.int32))
        s.step = np.add(carried, grid.multiples(), out=carried)
        server.broadcast(stride=grid.pack(), carry=carry)


def take_stride(shared: Any, stride: bytes, carry: int, keep_w: bool) -> None:
    """Accept y as the new w unless `keep_w`, and put y = w + carry/16·(last step) + stride."""
    d, step = len(shared.y), shared.y - shared.w
    step *= carry * CARRY_UNIT
    if stride:
        vector = Grid.unpack(stride, d).multiples()
        step += read_basis(shared.basis, d).displacement(vector) if shared.basis else vector
    shared.w = shared.w if keep_w else shared.y
    shared.y = np.add(shared.w, step, out=step)
