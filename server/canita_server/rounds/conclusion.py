"""From the last round to the end of the run. These steps come in turn, each if it is needed:

FinalCheck     is the model near the optimum?
Tabulation     the coefficient table
FinalScoring   the sites' test rows
Delivery       the result goes to sites that keep it

The model is complete, so a step that cannot be finished is given up, and the run still finishes.
"""

from collections.abc import Iterator
from dataclasses import replace

from canita_common.coefficients import no_table
from canita_common.stubs import federation_pb2 as pb
from canita_server.convergence import without_evidence
from canita_server.inference.table import obstacle
from canita_server.membership.peers import Peer, Stage
from canita_server.membership.timeouts import Timeouts
from canita_server.results import Ending
from canita_server.rounds.delivery import Delivery
from canita_server.rounds.final_check import FinalCheck
from canita_server.rounds.question import Question
from canita_server.rounds.scoring import FinalScoring
from canita_server.rounds.step import Gathering, Step, Trained
from canita_server.rounds.tabulation import Tabulation
from canita_server.traffic.counters import ASIDES
from canita_server.training.state import Training

_TOO_OLD = "a client runs canita 0.1, and the check needs 0.2 or later"
_NOT_CONVEX = "a network's loss is not convex, so judge the model on rows that it has not seen"


class Conclusion:
    """`proceed` and `check_time` return the run's ending once there is nothing more to wait for."""

    def __init__(
        self,
        outcome: Ending,
        run: Trained,
        training: Training,
        present: list[Peer],
        timeouts: Timeouts,
    ) -> None:
        """`present` answered the last round. There are none in a run that has been resumed."""
        self.outcome = outcome
        """Why training stopped. The ending adds the verdict to it."""
        self._run, self._timeouts, self._resumed = run, timeouts, not present
        self._held = dict.fromkeys(present, training.name_of(run.x))
        self._strangers: set[Peer] = set()  # They have joined since, and lack the Setup.
        self._asked: dict[Peer, Question] = {}
        self._largest_payload = 0
        self._absence = self._unchecked = ""  # Why some clients are no longer waited for.
        if present and sum(peer.clients for peer in present) < run.options.clients:
            self._absence = f"the last round went on with {run.admission.missing()}"
        self._steps = iter(()) if outcome.error else self._plan(training.settings.paced)
        self._step = next(self._steps, None)

    def _plan(self, paced: bool) -> Iterator[Step]:
        run, progress, places = self._run, self._run.progress, self._run.federation.places
        if progress.verdict:
            yield Gathering(run)
        elif run.federation.network:
            progress.verdict = without_evidence(_NOT_CONVEX)
        elif progress.last and progress.last.loss_is_estimate:  # Only a callback stops there.
            progress.verdict = without_evidence("the last loss is an estimate from minibatches")
        else:
            yield FinalCheck(run, bounded=paced)
        if not run.options.standard_errors:
            progress.table = None
        elif reason := obstacle(run.options, run.federation.dimension):
            progress.table = no_table(reason)
        elif not (progress.table and progress.table.terms):
            yield Tabulation(run)
        if any(place.has_test_rows for place in places):
            yield FinalScoring(run)
        if any(place.keeps_result for place in places):
            yield Delivery(run, self._resumed)

    def bring_in(self, peer: Peer, now: float) -> None:
        self._strangers.add(peer)

    def largest_message(self, hosted: int) -> int:
        return hosted * (8 + self._largest_payload)

    def take(self, peer: Peer, kind: str, reply: pb.CheckReply, now: float) -> None:
        """An answer to a step that has been given up is ignored."""
        question = self._step.question if self._step else None
        if question and ASIDES[question.kind] == ASIDES[kind] and question.take(peer, reply):
            self._run.admission.answered(peer, now)

    def proceed(self, now: float) -> Ending | None:
        while step := self._step:
            if step.needs_everyone and (reason := self._why_not_everyone()):
                self._give_up(step, reason)
            elif not step.proceed():
                if self._ask(step, now) or step.patient or not self._absence:
                    return None
                self._give_up(step, self._absence)
            self._step = next(self._steps, None)
            self._timeouts.restart(now)
        return self.ending()

    def check_time(self, now: float, overdue: bool) -> Ending | None:
        """`overdue` says that one of the run's own time limits has passed."""
        step = self._step
        if step and (overdue or self._timeouts.step_is_over(now, self._resumed, step.patient)):
            self._absence = self._run.admission.missing()
            self._give_up(step, self._absence)
            self._step = next(self._steps, None)
            self._timeouts.restart(now)
            return self.proceed(now)
        return None

    def cut_short(self, reason: str) -> Ending:
        while step := self._step:
            self._give_up(step, reason)
            self._step = next(self._steps, None)
        return self.ending()

    def ending(self) -> Ending:
        if self.outcome.error:
            return self.outcome
        verdict = self._run.progress.verdict or without_evidence(self._unchecked)
        return replace(self.outcome, advice=verdict.advice, converged=verdict.converged)

    def _why_not_everyone(self) -> str:
        admission = self._run.admission
        has_old = admission.full and not all(peer.request.revision for peer in admission.members)
        return _TOO_OLD if has_old else self._absence

    def _give_up(self, step: Step, reason: str) -> None:
        self._unchecked = self._unchecked or reason
        step.give_up(reason)

    def _ask(self, step: Step, now: float) -> bool:
        """Put the step's question to members that have not had it. Return whether any owes it."""
        run, question = self._run, step.question
        if question is None:
            return False
        self._largest_payload = max(self._largest_payload, question.largest_payload)
        wanted = list(filter(step.wants, run.admission.members))
        for peer in (peer for peer in wanted if self._asked.get(peer) is not question):
            if peer in self._strangers:
                self._strangers.remove(peer)
                setup = run.federation.setup(run.options, peer.ranks, False)
                run.outbox.send_aside(peer, setup, question.kind)
                if weights := run.federation.first_weights_for(peer):
                    run.outbox.send_aside(peer, weights, question.kind)
            question.ask(peer, self._held.get(peer))
            self._asked[peer] = question
            run.admission.asked(peer, now)
        return any(peer.stage is Stage.ASKED for peer in wanted)
