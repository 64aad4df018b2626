"""From the last round to the end of the run: the final check, or the reason for having none."""

from dataclasses import replace

from canita_common.stubs import federation_pb2 as pb
from canita_server.convergence import without_evidence
from canita_server.membership.admission import Admission
from canita_server.membership.peers import Peer
from canita_server.options import Options
from canita_server.results import Ending
from canita_server.rounds.final_check import FinalCheck
from canita_server.rounds.progress import Progress
from canita_server.traffic.outbox import Outbox
from canita_server.training.state import Training

_TOO_OLD = "a client runs canita 0.1, and the check needs 0.2 or later"


class Conclusion:
    """`begin` and `proceed` return the run's ending once there is nothing more to wait for."""

    def __init__(
        self,
        outcome: Ending,
        options: Options,
        progress: Progress,
        outbox: Outbox,
        admission: Admission,
    ) -> None:
        self.outcome = outcome
        """Why training stopped. The ending adds the verdict to it."""
        self._options, self._progress = options, progress
        self._outbox, self._admission = outbox, admission
        self._check: FinalCheck | None = None

    def begin(self, training: Training, present: list[Peer], now: float) -> Ending | None:
        """`present` answered the last round. There are none in a run that has been resumed."""
        progress, federation = self._progress, self._admission.federation
        assert federation is not None
        assert progress.output is not None
        if progress.verdict:  # From before the run was resumed.
            return None
        if self.outcome.error:
            return self.outcome
        if not all(peer.request.revision for peer in present):
            return self.ending(_TOO_OLD)
        if present and sum(peer.clients for peer in present) < self._options.clients:
            return self.ending(f"the last round went on with {self._admission.missing()}")
        self._check = FinalCheck(
            self._options, federation, progress, self._outbox, bounded=training.settings.paced
        )
        held = training.name_of(progress.output)
        for peer in present:
            self._check.ask(peer, now, held)
        return None

    def bring_in(self, peer: Peer, now: float) -> None:
        """Ask a process that joins now for its evidence."""
        federation = self._admission.federation
        if federation and self._check and peer.request.revision:
            self._outbox.send_for_check(peer, federation.setup(self._options, peer.ranks, False))
            self._check.ask(peer, now)

    def largest_message(self, hosted: int) -> int:
        return self._check.largest_answer(hosted) if self._check else 0

    @property
    def wants_evidence(self) -> bool:
        return self._check is not None

    def take(self, peer: Peer, evidence: pb.CheckReply, now: float) -> None:
        if self._check and self._check.take(peer, evidence):
            self._admission.answered(peer, now)

    def proceed(self, now: float) -> Ending | None:
        members, everyone_is_here = self._admission.members, self._admission.full
        if self._check is None:  # The verdict is known, and the clients have yet to hear Finish.
            return self.ending() if everyone_is_here else None
        if verdict := self._check.verdict(members, now):
            self._progress.verdict = verdict
            for warning in verdict.warnings:
                self._progress.warn(warning)
            return self.ending()
        if everyone_is_here and not all(peer.request.revision for peer in members):
            return self.ending(_TOO_OLD)
        return None

    def ending(self, why_unchecked: str = "") -> Ending:
        """With the verdict, or else with this reason for having none."""
        if self.outcome.error:
            return self.outcome
        verdict = self._progress.verdict or without_evidence(why_unchecked)
        return replace(self.outcome, advice=verdict.advice, converged=verdict.converged)
