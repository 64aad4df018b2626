"""Answers the server's questions about a model: each kind of `Check` in federation.proto."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from canita_client.objective.network import NetworkProblem
from canita_client.objective.problem import Hosted, Problem
from canita_client.results.scoring import Scorer
from canita_client.results.site_result import SiteResult
from canita_common import wire
from canita_common.arrays import Floats
from canita_common.shape import Shape
from canita_common.stubs import results_pb2 as pb

ANSWERS = {"check": "evidence", "curvature": "curvature", "score": "score", "result": "result"}
"""For each field of ServerMessage that holds a question, that of ClientMessage for its answer."""


@dataclass(frozen=True)
class Respondent:
    problem: Hosted
    shape: Shape
    dropped: int
    """The unusable rows that this process reports."""
    scorer: Scorer | None
    keep: Callable[[SiteResult], None] | None

    def answer(self, kind: str, x: Floats, request: bytes) -> list[bytes]:
        """A payload for each hosted client."""
        if kind == "check" and isinstance(self.problem, Problem):
            from canita_client.convergence import evidence

            return evidence(self.problem, x, request)
        if kind == "curvature" and isinstance(self.problem, Problem):
            from canita_client.results.curvature import curvature

            return curvature(self.problem, x, request, self.dropped)
        if kind == "score" and self.scorer:
            rankings = wire.parse(pb.ScoreRequest, request).rankings
            return [sums.SerializeToString() for sums in self.scorer.sums(x, rankings)]
        wire.require(kind == "result" and self.keep, f"it sent {kind}, which was not asked for")
        assert self.keep is not None
        sums = self.scorer.sums(x, rankings=True) if self.scorer else []
        result = SiteResult.of(x, self.problem.loss, self.shape, request, sums)
        network = self.problem.trained(x) if isinstance(self.problem, NetworkProblem) else None
        self.keep(replace(result, network=network))
        return [b""] * len(self.problem.sizes)
