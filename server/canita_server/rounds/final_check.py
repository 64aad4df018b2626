"""The exchange after the last round, in which clients give the evidence for `converged`."""

from collections.abc import Collection

from canita_common import wire
from canita_common.stubs import federation_pb2 as pb
from canita_server.convergence import Check, Verdict, without_evidence
from canita_server.membership.peers import Federation, Peer, Stage
from canita_server.options import Options
from canita_server.rounds.progress import Progress
from canita_server.traffic.outbox import Outbox

_MOST_EVIDENCE = 2**26
"""Bytes, in a run whose memory must not grow with the clients. All evidence is judged at once."""


class FinalCheck:
    def __init__(
        self,
        options: Options,
        federation: Federation,
        progress: Progress,
        outbox: Outbox,
        bounded: bool,
    ) -> None:
        assert progress.last is not None
        assert progress.output is not None
        self._model, self._clients, self._outbox = progress.output, options.clients, outbox
        unshared = progress.traffic.unshared
        self._check = Check(
            options,
            federation.shape,
            federation.dimension,
            federation.total_rows,
            loss=progress.last.loss,
            first_loss=progress.history.bests[0],
            x=self._model,
            spent_bytes=(unshared.message_bytes_up + unshared.message_bytes_down)
            // options.clients,
            names=federation.site_names,
            total_weight=federation.total_weight,
        )
        self._number, self._bounded = 0, bounded
        self._payloads: dict[int, bytes] = {}

    def largest_answer(self, hosted: int) -> int:
        return hosted * (8 + self._check.max_payload)

    def ask(self, peer: Peer, now: float, held: str | None = None) -> None:
        """`held` names the model among the points that the peer has, if it is one of them."""
        x = None if held else wire.pack_floats(self._model, "<f8")
        check = pb.Check(number=self._number, request=self._check.request, held=held, x=x)
        self._outbox.send_for_check(peer, pb.ServerMessage(check=check))
        peer.stage, peer.since = Stage.ASKED, now

    def take(self, peer: Peer, evidence: pb.CheckReply) -> bool:
        """Return whether it answers the current request."""
        wire.require(evidence.number <= self._number, "it answered a check that it was not sent")
        if evidence.number < self._number:
            return False
        wire.require(len(evidence.payloads) == len(peer.ranks), "its evidence is incomplete")
        for payload in evidence.payloads:
            self._check.validate(payload)
        self._payloads.update(zip(peer.ranks.tolist(), evidence.payloads, strict=True))
        return True

    def verdict(self, members: Collection[Peer], now: float) -> Verdict | None:
        """None while evidence is missing. If all of it leaves doubt, this asks for more."""
        if self._bounded and sum(map(len, self._payloads.values())) > _MOST_EVIDENCE:
            return without_evidence(
                f"the evidence of {self._clients:,} clients would take over "
                f"{_MOST_EVIDENCE >> 20} MiB of the server's memory"
            )
        if len(self._payloads) < self._clients:
            return None
        verdict = self._check.judge([self._payloads.pop(rank) for rank in range(self._clients)])
        if verdict is None:
            self._number += 1
            for peer in members:
                self.ask(peer, now)
        return verdict
