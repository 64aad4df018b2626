"""The exchange after the last round, in which clients give the evidence for `converged`."""

from canita_server.convergence import Check, Verdict, without_evidence
from canita_server.rounds.question import Question
from canita_server.rounds.step import Step, Trained

_MOST_EVIDENCE = 2**26
"""Bytes, in a run whose memory must not grow with the clients. All evidence is judged at once."""


class FinalCheck(Step):
    def __init__(self, run: Trained, bounded: bool) -> None:
        super().__init__(run)
        options, federation, progress = run.options, run.federation, run.progress
        assert progress.last is not None
        unshared = progress.traffic.unshared
        self._check = Check(
            options,
            federation.shape,
            federation.dimension,
            federation.total_rows,
            loss=progress.last.loss,
            first_loss=progress.history.bests[0],
            x=run.x,
            spent_bytes=(unshared.message_bytes_up + unshared.message_bytes_down)
            // options.clients,
            names=federation.site_names,
            total_weight=federation.total_weight,
        )
        self._bounded = bounded
        self._ask(0)

    def _ask(self, number: int) -> None:
        run, check = self.run, self._check
        self.question = Question(
            "check", run.x, check.request, run.outbox, check.validate, check.max_payload, number
        )

    def proceed(self) -> bool:
        """If all the evidence leaves doubt, this asks for more."""
        question, clients = self.question, self.run.options.clients
        assert question is not None
        verdict: Verdict | None = None
        if self._bounded and sum(map(len, question.payloads.values())) > _MOST_EVIDENCE:
            verdict = without_evidence(
                f"the evidence of {clients:,} clients would take over "
                f"{_MOST_EVIDENCE >> 20} MiB of the server's memory"
            )
        elif len(question.payloads) == clients:
            verdict = self._check.judge(list(question.in_order()))
            if verdict is None:
                self._ask(1)
        self.run.progress.verdict = verdict
        for warning in verdict.warnings if verdict else ():
            self.run.progress.warn(warning)
        return verdict is not None

    def give_up(self, reason: str) -> None:
        """There is no verdict, so that --resume tries again."""
