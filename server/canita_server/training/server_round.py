"""What a method's server half is given. `interface.Server` documents it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.rounds.downlink import Coded, Downlink
from canita_common.rounds.replica import Misuse, Replica, RoundView, frozen
from canita_server.training.aggregate import Aggregate


class ServerRound(RoundView):
    def __init__(
        self, replica: Replica, number: int, aggregate: Aggregate, loss: float, share: float
    ) -> None:
        super().__init__(replica, number)
        self.state, self.loss, self.share = replica.run.state, loss, share
        self.ranks, self._aggregate = frozen(aggregate.ran), aggregate
        self.downlink: Downlink | None = None
        """Set only while the method may broadcast."""
        self.coded: dict[str, Coded] = {}
        self.decoded: dict[str, Any] = {}

    def mean(self, vector: int = 0) -> Floats:
        if not len(self.ranks):
            return np.zeros(self._replica.run.dimension)
        return np.array(_pick(self._aggregate.means, vector, "vector"))

    def uploads(self, vector: int = 0) -> Floats:
        if not self._replica.method.keeps_uploads:
            raise Misuse("server.uploads needs keeps_uploads = True")
        if not len(self.ranks):
            return np.zeros((0, self._replica.run.dimension))
        rows: Floats = _pick(self._aggregate.vectors, vector, "vector")
        return frozen(rows)

    def reports(self, report: int = 0) -> Sequence[Any]:
        return _pick(self._aggregate.reports, report, "report") if len(self.ranks) else []

    def broadcast(self, *, compress: bool = True, **values: Any) -> Any:
        if self.downlink is None:
            raise Misuse("only server() may broadcast")
        for name, value in values.items():
            if name in self.coded:
                raise Misuse(f"{name} was broadcast in this round already")
            coded = self.downlink.encode(self.round + 1, name, value, compress)
            self.coded[name], self.decoded[name] = coded
        decoded = tuple(map(self.decoded.get, values))
        return decoded[0] if len(decoded) == 1 else decoded


def _pick(uploads: Sequence[Any] | Floats, index: int, what: str) -> Any:
    if not 0 <= index < len(uploads):
        raise Misuse(f"there is no {what} {index}: clients sent {len(uploads)}, numbered from 0")
    return uploads[index]
