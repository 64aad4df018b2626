"""The clients' sums at the final model, added up.

Matrices stay triangular factors R, since RᵀR would lose half the digits of a column such as a date.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from canita_common import wire
from canita_common.arrays import Floats
from canita_common.stubs import results_pb2 as pb


@dataclass(frozen=True)
class Information:
    """results.proto defines each field."""

    weight: float
    dropped: int
    deviance: float
    saturated: float
    gradient: Floats
    information: Floats
    design: Floats

    @classmethod
    def unpack(cls, payload: bytes, width: int) -> "Information | None":
        """`width` is 0 if only totals were asked for. None if the client's numbers overflowed."""
        message = wire.parse(pb.Curvature, payload)
        if message.overflowed:
            return None
        totals = (message.weight, message.dropped, message.deviance, message.saturated)
        possible = all(map(math.isfinite, totals)) and message.weight > 0 and message.deviance >= 0
        wire.require(possible, "its sums for the coefficient table are impossible")
        return cls(
            *totals,
            wire.unpack_floats(message.gradient, "<f8", width),
            wire.unpack_triangle(message.information, "<f8", width),
            wire.unpack_triangle(message.design or message.information, "<f8", width),
        )

    def __add__(self, other: "Information") -> "Information":
        return Information(
            self.weight + other.weight,
            self.dropped + other.dropped,
            self.deviance + other.deviance,
            self.saturated + other.saturated,
            self.gradient + other.gradient,
            triangle(np.vstack([self.information, other.information])),
            triangle(np.vstack([self.design, other.design])),
        )


def pooled(payloads: Iterable[bytes], width: int) -> Information | None:
    """None if numbers overflowed."""
    total = None
    for payload in payloads:
        if (own := Information.unpack(payload, width)) is None:
            return None
        total = own if total is None else total + own
    assert total is not None
    parts = (total.weight, total.deviance, total.saturated, total.gradient)
    finite = all(np.isfinite(each).all() for each in (*parts, total.information, total.design))
    return total if finite else None


def largest_payload(width: int) -> int:
    return 80 + 8 * width * (width + 2)


def triangle(rows: Floats) -> Floats:
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows[:0]
