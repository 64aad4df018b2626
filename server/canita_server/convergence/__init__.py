"""Judges whether the final model is near the optimum, from one more exchange with the clients.

Near the optimum the gap f(x) − f* is the Newton decrement ½gᵀH⁻¹g, which does not depend on the
columns' units or offsets. There are two estimates of it.

The diagonal one takes a few bytes per parameter. It treats the centred columns as uncorrelated, and
is then divided by the least eigenvalue of their correlations, which each client measures. It takes
a column's scale from its mean absolute deviation: a few extreme rows can make up nearly all of H,
and yet stop mattering after a short step, so that the true decrement is small and the gap large.

The full one needs every client's Hessian. It is asked for at once if that is cheap beside the run,
and in a second exchange if the diagonal cannot decide.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from canita_common.arrays import Floats
from canita_common.evidence import MAX_MATRIX, OVERFLOWED, Evidence, matrix_bytes
from canita_common.parameters import LOSSES, outputs
from canita_common.shape import Shape
from canita_common.stubs import convergence_pb2 as pb
from canita_server.convergence.advice import advise, label_advice
from canita_server.convergence.pool import Pool
from canita_server.options import Options

TOLERANCE = 0.004
"""On the estimates. Along a direction that separates classes, the gap is twice the decrement."""
_NEGLIGIBLE = 1e-6
"""A diagonal estimate above this shows that the gap is over 1e-9."""


@dataclass(frozen=True)
class Verdict:
    converged: bool
    advice: str | None
    """Always there if not converged, and else only if tiny labels make that mean little."""
    estimated_gap: float | None
    """To two digits. Meant to err upwards if converged, and may be far too low if not."""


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
    ) -> None:
        """`spent_bytes` is what the run has sent to and from one client."""
        self._options, self._shape, self._rows = options, shape, rows
        self._loss, self._first_loss, self._spent = loss, first_loss, spent_bytes
        self._x = x.reshape(-1, outputs(options.loss, shape))
        self._extra = matrix_bytes(dimension) if dimension <= MAX_MATRIX else math.inf
        self._matrix = self._extra <= max(256, spent_bytes / 20)
        # Small labels make every loss small, and are measured against their own scale.
        self._scale = min(first_loss, 1.0) if options.loss == "squared" else 1.0

    @property
    def request(self) -> bytes:
        step = math.sqrt(5e-7 * max(self._scale, 1e-300) / self._x.size)
        asked = pb.EvidenceRequest(step=step, matrix=self._matrix, total_rows=self._rows)
        return asked.SerializeToString()

    @property
    def max_payload(self) -> int:
        return 256 + 40 * self._x.size + (int(self._extra) if self._matrix else 0)

    def validate(self, payload: bytes) -> None:
        """Raises ProtocolError if it is malformed."""
        if payload != OVERFLOWED:
            with np.errstate(all="ignore"):
                Evidence.unpack(payload, len(self._x), self._x.shape[1], self._matrix)

    def judge(self, payloads: Sequence[bytes]) -> Verdict | None:
        """None if `request` has changed and must be answered again, which happens at most once."""
        if OVERFLOWED in payloads:
            return without_evidence("the numbers overflowed. Rescale the largest columns or labels")

        def read() -> Iterator[Evidence]:
            width, count = self._x.shape
            return (Evidence.unpack(each, width, count, self._matrix) for each in payloads)

        l2 = np.where(np.arange(len(self._x)) < self._shape.features, self._options.l2, 0.0)
        with np.errstate(all="ignore"):
            return self._judge(Pool(read, self._x, l2))

    def _judge(self, pool: Pool) -> Verdict | None:
        def upper(scales: Floats, intercept: bool) -> float:
            return pool.diagonal_gap(scales, intercept=intercept) + pool.noise(scales)

        plain = pool.diagonal_gap(pool.plain, intercept=False)
        plain = max(0.0, math.sqrt(plain) - math.sqrt(3 * pool.noise(pool.plain))) ** 2
        quadratic = self._options.loss == "squared"
        # No built-in loss is negative, so the gap is at most the loss.
        ceiling = self._loss if self._options.loss in LOSSES else math.inf
        tangled = None
        if newton := pool.newton():
            gap = seen = newton[0] if quadratic else 2 * max(newton[0], plain)
            tangled = newton[1] if newton[0] > max(1000 * plain, TOLERANCE) else None
        else:
            gap, seen = upper(pool.trusted, pool.singular), plain
            if not min(gap, ceiling) <= TOLERANCE:
                affordable = self._extra <= max(8192, self._spent / 5)
                suspect = plain <= _NEGLIGIBLE and upper(pool.measured, pool.singular) > TOLERANCE
                if plain <= TOLERANCE and self._extra < math.inf and (affordable or suspect):
                    self._matrix = True
                    return None
                gap = upper(pool.assumed, False)
        gap = min(gap, ceiling)
        if gap <= TOLERANCE and min(seen, ceiling) <= 0.01 * self._scale:
            return Verdict(True, None, _rounded(gap))
        if gap <= TOLERANCE and min(seen, ceiling) <= _NEGLIGIBLE:
            return Verdict(True, label_advice(self._first_loss), _rounded(gap))
        if quadratic and seen < 1e-12 * self._first_loss:  # Less than the loss can resolve.
            return Verdict(False, label_advice(self._first_loss), _rounded(seen))
        advice = advise(pool, self._options, self._shape, tangled)
        if not seen > min(TOLERANCE, 0.01 * self._scale):
            return Verdict(False, f"The model may still be short of the optimum. {advice}", None)
        estimate = _rounded(min(seen, ceiling))
        return Verdict(False, f"The model is short of the optimum. {advice}", estimate)


def _rounded(gap: float) -> float | None:
    return float(f"{gap:.2g}") if math.isfinite(gap) else None
