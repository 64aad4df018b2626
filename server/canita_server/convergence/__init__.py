"""Judges whether the final model is near the optimum, from one more exchange with the clients.

Near the optimum the gap f(x) − f* is the Newton decrement ½gᵀH⁻¹g, which does not depend on the
columns' units or offsets. It is found in the first of these ways that can decide:

1. From the whole Hessian, if that is cheap beside the run.
2. From the diagonal, which takes a few bytes per parameter. It is divided by the least eigenvalue
   of the columns' correlations, which each client measures.
3. From the Hessian after all, in a second exchange. A model too large for that gets it for its
   densest columns, and the others are assumed not to be nearly collinear.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.evidence import MAX_BLOCK, OVERFLOWED, Evidence, block_bytes, unpack_block
from canita_common.linear_model import LOSSES, outputs
from canita_common.shape import Shape
from canita_common.stubs import convergence_pb2 as pb
from canita_server.convergence.advice import SEPARATED, WITHHELD, advise, label_advice
from canita_server.convergence.newton import newton
from canita_server.convergence.pool import Pool
from canita_server.convergence.units import unit_warnings
from canita_server.options import Options

_TOLERANCE = 0.003
"""On the estimates, so that the gap itself is under 0.01."""
_SURE = 1e-4
"""A diagonal estimate above this is confirmed with the Hessian, if that is affordable."""
_NEGLIGIBLE = 1e-6
"""A diagonal estimate above this shows that the gap is over 1e-9."""
_ALWAYS_AFFORDABLE, _SMALLEST_BLOCK = 20, 48
"""In parameters: their Hessians take 2 kB and 10 kB."""


@dataclass(frozen=True)
class Verdict:
    converged: bool
    advice: str | None
    """Always there if not converged, or if tiny labels or separation make that mean little."""
    estimated_gap: float | None
    """To two digits. Meant to err upwards if converged, and may be far too low if not."""
    warnings: tuple[str, ...] = ()
    """About the data, whether the run converged or not."""


def without_evidence(reason: str) -> Verdict:
    return Verdict(False, f"Convergence could not be checked: {reason.rstrip('.')}.", None)


class Check:
    def __init__(
        self,
        options: Options,
        shape: Shape,
        dimension: int,
        rows: int,
        loss: float,
        first_loss: float,
        x: Floats,
        spent_bytes: float,
        names: Sequence[str] = (),
        total_weight: float = 0.0,
    ) -> None:
        """`spent_bytes` is what the run sent to and from one client. `names` are in rank order."""
        self._options, self._shape, self._rows, self._names = options, shape, rows, names
        self._first_loss, self._total_weight = first_loss, total_weight
        self._x = x.reshape(-1, outputs(options.loss, shape))
        self._l2 = np.where(np.arange(len(self._x)) < shape.features, options.l2, 0.0)
        self._quadratic = options.loss == "squared"
        # No built-in loss is negative, so the gap is at most the loss.
        self._ceiling = loss if options.loss in LOSSES else math.inf
        # Small labels make every loss small, and are measured against their own scale.
        self._scale = min(first_loss, 1.0) if self._quadratic and first_loss > 0 else 1.0
        if options.loss == "poisson":  # So do rare events, but not the loss of the zero model.
            self._scale = min(max(loss, 100 * _NEGLIGIBLE), 1.0)
        # The parameters whose Hessian adds a fiftieth to the run.
        self._affordable = min(max(int(math.sqrt(spent_bytes / 200)), 6), MAX_BLOCK)
        self._block = list(range(len(self._x))) if dimension <= self._affordable else []

    @property
    def request(self) -> bytes:
        step = math.sqrt(self._scale) * math.sqrt(5e-7 / self._x.size)  # Adds 2e-8 to a decrement.
        asked = pb.EvidenceRequest(
            step=step, total_rows=self._rows, total_weight=self._total_weight, block=self._block
        )
        return asked.SerializeToString()

    @property
    def max_payload(self) -> int:
        return 256 + 48 * self._x.size + block_bytes(self._x[self._block].size)

    def validate(self, payload: bytes) -> None:
        """Raises ProtocolError if it is malformed."""
        if payload != OVERFLOWED:
            message = wire.parse(pb.Evidence, payload)
            with np.errstate(all="ignore"):
                Evidence.unpack(message, *self._x.shape)
                if self._block:
                    unpack_block(message.block, self._x[self._block].size)

    def judge(self, payloads: Sequence[bytes]) -> Verdict | None:
        """None if `request` has changed and must be answered again, which happens at most once."""
        if OVERFLOWED in payloads:
            return without_evidence("the numbers overflowed. Rescale the largest columns or labels")
        messages = [wire.parse(pb.Evidence, payload) for payload in payloads]
        names = self._names or [f"client {rank}" for rank in range(len(payloads))]
        with np.errstate(all="ignore"):
            pool = Pool(messages, self._x, self._l2, self._block)
            verdict = self._with_block(pool, messages) if self._block else self._without_block(pool)
            warnings = unit_warnings(pool.sizes, self._shape, names)
        return verdict and replace(verdict, warnings=warnings)

    def _without_block(self, pool: Pool) -> Verdict | None:
        plain, measured = pool.plain_gap(), pool.measured_gap()
        if min(measured, self._ceiling) <= _SURE or plain > _TOLERANCE:
            return self._verdict(pool, measured, plain)
        size = self._x.size if self._x.size <= MAX_BLOCK else max(self._affordable, _SMALLEST_BLOCK)
        assumed = pool.assumed_gap()
        needed = measured > _TOLERANCE and (plain <= _NEGLIGIBLE or assumed <= _TOLERANCE)
        if needed or self._x.size <= _ALWAYS_AFFORDABLE:
            self._block = pool.densest(size // self._x.shape[1])
        return None if self._block else self._verdict(pool, min(measured, assumed), plain)

    def _with_block(self, pool: Pool, messages: Sequence[pb.Evidence]) -> Verdict:
        block, plain = self._block, pool.plain_gap()
        decrement, step = newton(messages, self._x[block], self._l2[block])
        # Along a direction that separates classes, the gap is twice the decrement.
        likely = decrement if self._quadratic else 2 * max(decrement, plain)
        # With few rows per parameter, a flat stretch can lie before a narrow separating margin.
        caution = 1 if self._quadratic else 2 + 60 * min(self._x.size / self._rows, 1)
        gap, hidden_step = max(likely, caution * decrement), None
        if len(block) < len(self._x):
            gap, likely = gap + pool.assumed_gap(), max(likely, plain)
        if decrement > 1000 * plain:
            hidden_step = np.zeros(len(self._x))
            hidden_step[block] = np.abs(step * pool.scales[block]).max(axis=1)
        verdict = self._verdict(pool, gap, likely, hidden_step)
        withheld = sum(not message.block.factor for message in messages)
        if not verdict.converged and plain <= _NEGLIGIBLE and 2 * withheld > len(messages):
            return Verdict(False, f"The model may still be short of the optimum. {WITHHELD}", None)
        return verdict

    def _verdict(
        self, pool: Pool, bound: float, likely: float, hidden_step: Floats | None = None
    ) -> Verdict:
        """From a cautious estimate of the gap and a likely one."""
        unbounded = pool.separated and not self._options.l2
        if unbounded:  # Then the loss can go as near 0 as one likes.
            bound = likely = self._ceiling
        bound, likely = min(bound, self._ceiling), min(likely, self._ceiling)
        small = likely <= min(_TOLERANCE, 0.01 * self._scale)
        if bound <= _TOLERANCE and (small or likely <= _NEGLIGIBLE):
            advice = SEPARATED if unbounded else None if small else label_advice(self._first_loss)
            return Verdict(True, advice, self._rounded(bound))
        if self._quadratic and self._first_loss > max(1e6, 1e12 * likely):  # Lost in rounding.
            return Verdict(False, label_advice(self._first_loss), None)
        advice = advise(pool, self._options, self._shape, hidden_step)
        if small:
            return Verdict(False, f"The model may still be short of the optimum. {advice}", None)
        return Verdict(False, f"The model is short of the optimum. {advice}", self._rounded(likely))

    def _rounded(self, gap: float) -> float | None:
        """Without the last digits, which depend on the machine's BLAS."""
        return float(f"{max(gap, 1e-12 * self._scale):.2g}") if math.isfinite(gap) else None
