"""Clients score their test rows: the final model in full, and under --test-every others briefly."""

from collections.abc import Callable, Sequence
from functools import partial

from canita_common import linear_model, validation, wire
from canita_common.arrays import Floats
from canita_common.stubs import federation_pb2 as pb
from canita_common.stubs.results_pb2 import ScoreRequest, ScoreSums
from canita_server.membership.admission import few
from canita_server.membership.peers import Federation, Peer
from canita_server.options import Options
from canita_server.results import Row, Scores
from canita_server.rounds.progress import Progress
from canita_server.rounds.question import Question
from canita_server.rounds.step import Step, Trained
from canita_server.traffic.outbox import Outbox


class FinalScoring(Step):
    needs_everyone = False

    def __init__(self, run: Trained) -> None:
        super().__init__(run)
        loss, shape = run.options.loss, run.federation.shape
        rankings = linear_model.outputs(loss, shape) if shape.classes else 0
        self.question = _question(run.progress, rankings, run.outbox)

    def wants(self, peer: Peer) -> bool:
        return peer.request.has_test_rows

    def proceed(self) -> bool:
        assert self.question is not None
        if _owing(self.run.federation, self.question):
            return False
        self._enter(_sums(self.question), [])
        return True

    def give_up(self, reason: str) -> None:
        """What a resumed run had found before is better than a part."""
        assert self.question is not None
        if self.run.progress.scores is None:
            self._enter(_sums(self.question), _owing(self.run.federation, self.question))

    def _enter(self, by_rank: dict[int, ScoreSums], missing: list[int]) -> None:
        progress, names = self.run.progress, self.run.federation.site_names
        assert progress.last is not None

        def name(rank: int) -> str:
            dealt = rank in by_rank and by_rank[rank].dealt
            return names[rank] if names and not dealt else f"client {rank}"

        if missing:
            progress.warn(
                f"the test rows of {few(map(name, missing))} were not scored when the run first "
                "ended. Start all clients, and the server with --resume, to have them."
            )
        if not by_rank:
            return
        pooled, bound = validation.metrics(list(by_rank.values()))
        sites = [
            {"rank": rank, "name": name(rank), **validation.metrics([sums])[0]}
            for rank, sums in by_rank.items()
        ]
        progress.scores = Scores(pooled, bound, sites)
        if self.run.options.test_every and not missing:
            progress.last = _with_scores(progress.last, by_rank)


class ScoreCurve:
    """The question about a round's model goes out just before the next round, and holds nothing up.

    A client answers in order, so its sums are in when that round is complete. The row waits for
    them, and goes without if a straggler owes its own.
    """

    def __init__(
        self, options: Options, federation: Federation, progress: Progress, outbox: Outbox
    ) -> None:
        self._every, self._federation = options.test_every, federation
        self._progress, self._outbox = progress, outbox
        self._open: tuple[Row, Question] | None = None
        self._returns_row = True

    @property
    def is_open(self) -> bool:
        """Whether scores are awaited."""
        return self._open is not None

    def warn_if_idle(self) -> None:
        if self._every and not self._has_rows():
            self._progress.warn(
                "--test-every has nothing to score. Give clients --test FILE or --holdout SHARE."
            )

    def _has_rows(self) -> bool:
        return any(place.has_test_rows for place in self._federation.places)

    def is_due(self) -> bool:
        """Whether the last row lacks scores that it should have."""
        row, every = self._progress.last, self._every
        lacks = every and row and row.round % every == 0 and row.test_loss is None
        return bool(lacks) and self._has_rows()

    def begin(
        self,
        peers: Sequence[Peer] = (),
        name_of: Callable[[Floats], str | None] = lambda x: None,
        returns_row: bool = True,
    ) -> None:
        """Hold the last row back, and ask about its model, which `peers` may know by name.

        Without `returns_row`, the scores only go into `progress.last`.
        """
        self._returns_row = returns_row
        row, x = self._progress.last, self._progress.output
        assert row is not None
        assert x is not None
        self._open, held = (row, _question(self._progress, 0, self._outbox)), name_of(x)
        for peer in peers:
            self.ask(peer, held)

    def ask(self, peer: Peer, held: str | None = None) -> None:
        if self._open and peer.request.has_test_rows:
            self._open[1].ask(peer, held)

    def take(self, peer: Peer, reply: pb.CheckReply) -> list[Row]:
        """Return the row, if this completes it."""
        wire.require(self._every and peer.request.has_test_rows, "it sent score out of turn")
        if self._open is None or not self._open[1].take(peer, reply):
            return []
        return [] if _owing(self._federation, self._open[1]) else self.close()

    def close(self) -> list[Row]:
        """Return the row that is held back, if there is one."""
        if self._open is None:
            return []
        (row, question), self._open = self._open, None
        if not _owing(self._federation, question) and (by_rank := _sums(question)):
            is_last, row = self._progress.last is row, _with_scores(row, by_rank)
            self._progress.last = row if is_last else self._progress.last
        return [row] * self._returns_row


def _question(progress: Progress, rankings: int, outbox: Outbox) -> Question:
    """About the model of the last row."""
    assert progress.last is not None
    assert progress.output is not None
    x, number, largest = progress.output, progress.last.round, validation.largest_sums(rankings)
    request = ScoreRequest(rankings=bool(rankings)).SerializeToString()
    validate = partial(validation.read_sums, rankings=rankings)
    return Question("score", x, request, outbox, validate, largest, number, progress.buffers)


def _owing(federation: Federation, question: Question) -> list[int]:
    places = enumerate(federation.places)
    return [rank for rank, place in places if place.has_test_rows and rank not in question.payloads]


def _sums(question: Question) -> dict[int, ScoreSums]:
    """By rank, of the clients that have any rows."""
    each = ((rank, ScoreSums.FromString(data)) for rank, data in sorted(question.payloads.items()))
    return {rank: sums for rank, sums in each if sums.rows}


def _with_scores(row: Row, by_rank: dict[int, ScoreSums]) -> Row:
    pooled, _ = validation.metrics(list(by_rank.values()))
    return row._replace(test_loss=pooled["loss"], test_accuracy=pooled.get("accuracy"))
