"""From clients' sums over their test rows to the metrics of `canita evaluate`."""

import math
from collections.abc import Sequence
from typing import Any

from canita_common import ranking, wire
from canita_common.ranking import Ranking
from canita_common.stubs import results_pb2 as pb


def read_sums(payload: bytes, rankings: int) -> pb.ScoreSums:
    """`rankings` is how many were asked for. Raises ProtocolError if the sums are malformed."""
    sums = wire.parse(pb.ScoreSums, payload)
    total = _weight(sums)
    wire.require(
        sums.rows < 2**40
        and (0 < total < math.inf or not sums.rows)
        and 0 <= sums.correct <= 1.000001 * total
        and not sums.squared_error < 0
        and len(sums.rankings) in (0, rankings),
        "its sums over test rows are impossible",
    )
    for each in sums.rankings:
        Ranking.unpack(each)
    return sums


def largest_sums(rankings: int) -> int:
    """In bytes."""
    groups = ranking.most_groups(rankings) if rankings else 0
    return 64 + rankings * (32 + ranking.BYTES_PER_GROUP * groups)


def metrics(clients: Sequence[pb.ScoreSums]) -> tuple[dict[str, Any], float | None]:
    """Of these clients' rows together, and the most by which their `auc` can be off.

    A metric is None if it overflowed, and `auc` also if the rows hold a single class.
    """
    total = sum(map(_weight, clients))

    def mean(name: str) -> float | None:
        value: float = sum(getattr(each, name) for each in clients) / total
        return value if math.isfinite(value) else None

    result: dict[str, Any] = {"rows": sum(each.rows for each in clients)}
    if any(each.HasField("weight") for each in clients):
        result["weight"] = total
    result["loss"], bound = mean("loss"), None
    if all(each.HasField("squared_error") for each in clients):
        result["rmse"] = None if (square := mean("squared_error")) is None else math.sqrt(square)
    if all(each.HasField("correct") for each in clients):
        result["accuracy"] = mean("correct")
        result["auc"], bound = _auc(clients)
    return result, bound


def _auc(clients: Sequence[pb.ScoreSums]) -> tuple[float | None, float | None]:
    """For softmax, the mean over the classes that occur."""
    by_class = zip(*(map(Ranking.unpack, each.rankings) for each in clients), strict=False)
    areas = list(filter(None, map(ranking.area, by_class)))
    if not areas:
        return None, None
    estimates, bounds = zip(*areas, strict=True)
    return sum(estimates) / len(areas), sum(bounds) / len(areas)


def _weight(sums: pb.ScoreSums) -> float:
    return sums.weight if sums.HasField("weight") else sums.rows
