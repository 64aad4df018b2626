"""What a site keeps of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from canita_common import validation, wire
from canita_common.arrays import Floats
from canita_common.coefficients import Table
from canita_common.network.trained import TrainedNetwork
from canita_common.shape import Shape
from canita_common.stubs import results_pb2 as pb


@dataclass(frozen=True)
class SiteResult:
    x: Floats
    loss: str
    shape: Shape
    converged: bool
    table: Table | None
    test: dict[str, Any] | None
    """The metrics of the site's own test rows."""
    network: TrainedNetwork | None = None

    @classmethod
    def of(
        cls, x: Floats, loss: str, shape: Shape, conclusions: bytes, sums: Sequence[pb.ScoreSums]
    ) -> "SiteResult":
        message, scored = wire.parse(pb.Conclusions, conclusions), [s for s in sums if s.rows]
        table = Table.unpack(message.table) if message.HasField("table") else None
        test = validation.metrics(scored)[0] if scored else None
        return cls(x, loss, shape, message.converged, table, test)
