"""The last exchange: sites that keep the result get it, and say when they have stored it."""

from canita_common.stubs import results_pb2 as pb
from canita_server.membership.admission import few
from canita_server.membership.peers import Peer
from canita_server.rounds.question import Question
from canita_server.rounds.step import Step, Trained


class Delivery(Step):
    needs_everyone = False

    def __init__(self, run: Trained, resumed: bool) -> None:
        """The sites of a `resumed` run that stay away may well have their result already."""
        super().__init__(run)
        self.patient = not resumed
        verdict, table = run.progress.verdict, run.progress.table
        conclusions = pb.Conclusions(
            converged=bool(verdict and verdict.converged), table=table.pack() if table else None
        )
        request, buffers = conclusions.SerializeToString(), run.progress.buffers
        # An answer is only a receipt, so there is nothing in it to validate.
        self.question = Question("result", run.x, request, run.outbox, len, 0, buffers=buffers)

    def wants(self, peer: Peer) -> bool:
        return peer.request.keeps_result

    def proceed(self) -> bool:
        return not self._waiting()

    def give_up(self, reason: str) -> None:
        if self.patient and (waiting := self._waiting()):
            self.run.progress.warn(
                f"{few(dict.fromkeys(waiting))} had not stored the result when the run first "
                "ended. Start the client, and the server with --resume, to hand it over."
            )

    def _waiting(self) -> list[str]:
        assert self.question is not None
        served, places = self.question.payloads, enumerate(self.run.federation.places)
        return [place.name for rank, place in places if place.keeps_result and rank not in served]
