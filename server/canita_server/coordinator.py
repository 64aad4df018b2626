"""The server's side of the protocol. It has no socket, file or clock.

A driver reports what happens (`connect`, `receive`, `disconnect`, `tick`), and after each call
collects `rows` and `outbox`. Once `ending` is set, `dismiss_all` tells the clients.
"""

import logging
from dataclasses import replace

from canita_common import limits, wire
from canita_common.arrays import Ints
from canita_common.compressors import Compressor
from canita_common.downlink import Move
from canita_common.errors import CanitaError, InputError, ProtocolError, RunError
from canita_common.stubs import federation_pb2 as pb
from canita_server.books import Books, diverged
from canita_server.checkpoint import Checkpoint
from canita_server.convergence import Check, without_evidence
from canita_server.final_check import FinalCheck
from canita_server.options import Options, Policy
from canita_server.outbox import Outbox
from canita_server.results import Ending, Row
from canita_server.roster import Application, Peer, Stage, doubled_rows
from canita_server.seating import Seating
from canita_server.survey import Survey, begin_training
from canita_server.traffic import unshared_size
from canita_server.training import Training
from canita_server.waiting import Waiting

log = logging.getLogger("canita.server")

_SMALL_MESSAGE = 2**16
_TOO_OLD = "a client runs canita 0.1, and the check needs 0.2 or later"


class Coordinator:
    def __init__(
        self,
        options: Options,
        policy: Policy,
        now: float,
        compressor: Compressor | None = None,
        saved: Checkpoint | None = None,
    ) -> None:
        """`compressor` is the user's own, if the options name one."""
        policy.check_fits(options)
        self.options, self._policy, self._compressor = options, policy, compressor
        self.books = saved.books if saved else Books()
        self.outbox = Outbox(self.books.traffic)
        self.seating = Seating(options, policy, self.outbox)
        self.training: Training | None = None
        self.rows: list[Row] = []
        self.ending: Ending | None = None
        self._now = now
        self._survey: Survey | None = None
        self._waiting = Waiting(policy, self.seating, now)
        self._owed = 0  # Holders that have been asked and have not answered.
        self._spent = self.books.traffic.sent.counts()  # When the current round was sent.
        self._zero: float | None = None  # When the training clock read zero.
        self.outcome: Ending | None = None
        """Set once training is over. It becomes the ending when the final check is done."""
        self._check: FinalCheck | None = None
        self._last_row: Row | None = None  # Held back until the run ends, to take its last bytes.
        if saved:
            self.seating.federation = saved.federation
            self.training = begin_training(options, saved.federation, saved.smoothness, compressor)
            self.training.resume(saved.training)
            self.training.loss_only = self.training.number >= options.rounds
            if self.books.last and self.books.last.round == self.training.number:
                self._end_training(self.books.ending(options, self.training.method), [])

    def connect(self, certificate: str, address: str, now: float) -> Peer:
        peer = Peer(wire.printable(certificate), address, now)
        self.seating.admit(peer)
        if self.ending:  # It hears the verdict from `dismiss_all`.
            return peer
        self.outbox.send([peer], self.seating.terms)
        return peer

    def receive(self, peer: Peer, data: bytes, now: float) -> None:
        if self.ending or peer not in self.seating.peers:
            return
        self._now = now
        kind, unshared = None, len(data)
        try:
            if len(data) > _SMALL_MESSAGE and len(data) > (limit := self._largest_message(peer)):
                raise ProtocolError(f"its message is over the limit of {limit:,} bytes")
            message = wire.parse(pb.ClientMessage, data)
            kind = message.WhichOneof("kind")
            if kind == "reply" and self.training and peer in self.seating.holders:
                senders = self._take_reply(peer, message.reply, self.training)
                unshared = unshared_size(message, senders) if peer.clients > 1 else unshared
            elif kind == "join" and peer.stage is Stage.GREETED:
                peer.application = Application.check(message.join, self.options)
                unshared = unshared_size(message, ()) if peer.clients > 1 else unshared
                greetings = (peer.clients - 1) * self.seating.terms.ByteSize()
                self.books.traffic.down(0, 0, greetings, 0)
                self.seating.apply(peer)
            elif kind == "join" and peer.stage is Stage.PROBED:
                peer.stage, peer.answers = Stage.WAITING, peer.answers + 1
            elif kind == "ready" and peer.surveys:
                unshared = unshared_size(message, ())
                self._take_ready(peer, message.ready)
            elif kind == "evidence" and self._check and peer in self.seating.holders:
                if self._check.take(peer, message.evidence):
                    self._answered(peer)
            elif kind == "failure":
                self._take_failure(peer, message.failure)
            elif not (kind in ("join", "ready") and peer.application):  # Repeats are harmless.
                raise ProtocolError(f"it sent {kind or 'an unknown message'} out of turn")
        except (ProtocolError, InputError) as error:
            self._refuse(peer, error)
        if kind == "evidence":
            self.books.traffic.check.message_bytes_up += len(data)
        else:
            self.books.traffic.up(len(data), unshared)
        if kind != "reply" or not self._owed or peer not in self.seating.holders:
            self._proceed()

    def disconnect(self, peer: Peer, now: float) -> None:
        if self.ending or peer not in self.seating.peers:
            return
        self._now = now
        if peer in self.seating.holders:
            log.warning("lost %s", peer.label)
        self.seating.remove(peer)
        self._proceed()

    def tick(self, now: float) -> None:
        """Call this a few times a second."""
        if self.ending:
            return
        self._now = now
        self._proceed()
        reason = self._waiting.check(now, self.training.number if self.training else None)
        if self.outcome and (reason or self._waiting.check_is_over(now, self._last_row is None)):
            self._finish(self.seating.missing())
        elif reason:
            self.fail(RunError(reason))

    def fail(self, error: CanitaError) -> None:
        if self._last_row:  # The model is complete, and only the check is lost.
            self._finish(str(error).removesuffix("."))
        self.ending = self.ending or Ending(str(error), error)

    def dismiss_all(self) -> None:
        assert self.ending is not None
        self.seating.dismiss_all(self.ending, begun=self.training is not None)

    def checkpoint(self) -> Checkpoint:
        assert self.training is not None
        assert self.seating.federation is not None
        smoothness, state = self.training.method.constants.smoothness, self.training.snapshot()
        return Checkpoint(self.options, self.seating.federation, smoothness, self.books, state)

    def _largest_message(self, peer: Peer) -> int:
        if peer.application is None:
            return limits.MAX_JOIN_BYTES
        hosted = peer.application.count
        usual = self.training.largest_reply(hosted) if self.training else 32 * hosted
        return max(usual, self._check.largest_answer(hosted) if self._check else 0) + _SMALL_MESSAGE

    def _is_vital(self, peer: Peer) -> bool:
        """Whether the run must end if this peer cannot take part."""
        return self._policy.fail_fast and (peer in self.seating.holders or not self.seating.full)

    def _refuse(self, peer: Peer, error: CanitaError) -> None:
        if self._is_vital(peer) and (isinstance(error, InputError) or peer in self.seating.holders):
            self.fail(error)
        else:
            self.seating.dismiss(peer, pb.VERDICT_REFUSED, str(error))

    def _take_failure(self, peer: Peer, failure: pb.Failure) -> None:
        reason = wire.printable(failure.reason)
        if failure.diverged and self.training and not self.outcome and peer.stage is Stage.ASKED:
            self.ending = diverged(self.training.number, reason, self.options)
        elif self._is_vital(peer):
            self.fail(RunError(reason) if self.books.last else InputError(reason))
        else:
            self.seating.dismiss(peer, pb.VERDICT_FAILED, f"it gave up: {reason}")

    def _take_ready(self, peer: Peer, ready: pb.Ready) -> None:
        peer.surveys -= 1
        if self._survey and not peer.surveys:  # Otherwise it answers a survey that was called off.
            self._survey.take(peer, ready)
            self._answered(peer)

    def _take_reply(self, peer: Peer, reply: pb.Reply, training: Training) -> list[int]:
        """Return the positions, among the peer's clients, of those that uploaded."""
        wire.require(reply.number <= peer.asked, "it answered a round that it was not sent")
        senders: list[int] = training.uplink.senders(reply.number, peer.ranks).tolist()
        wire.require(len(reply.losses) == len(peer.ranks), "it sent the wrong number of losses")
        if reply.number < peer.asked or peer.stage is Stage.ANSWERED or self.outcome:
            return senders
        paper_bits = len(reply.vectors) * training.uplink.codec.paper_bits
        self.books.traffic.payload_up(training.payload_bytes(reply), paper_bits)
        if peer.stage is Stage.LATE:
            peer.answers += 1
            self._catch_up(peer, training)
        else:
            peer.answer = training.accept(peer.ranks, reply)
            self._answered(peer)
            self._owed -= 1
        return senders

    def _answered(self, peer: Peer) -> None:
        seating = self.seating
        seating.longest_answer = max(seating.longest_answer, self._now - peer.since)
        peer.stage, peer.answers = Stage.ANSWERED, peer.answers + 1

    def _proceed(self) -> None:
        """Do whatever the last event has made possible."""
        try:
            if not self.ending:
                self._seat_spares()
            if self._survey and not self._survey.stands(self.seating.holders):
                self._survey = None
            if self.ending:
                return
            if self.training is None:
                self._prepare()
            elif self.outcome:
                self._judge()
            elif self._waiting.round_is_over(self._now, self.training.number):
                self._complete(self.training)
        except InputError as error:
            self.fail(error)
        except OverflowError as error:
            number = self.training.number if self.training else 0
            self.ending = diverged(number, str(error), self.options)
        self._owed = sum(peer.stage is Stage.ASKED for peer in self.seating.holders)

    def _seat_spares(self) -> None:
        seating = self.seating
        for peer in list(seating.spares):
            try:
                seated = seating.seat(peer, self._now)
            except InputError as error:
                self._refuse(peer, error)
                continue
            if seated and self.training:
                self._bring_in(peer, self.training)
            elif not seated and seating.is_surplus(peer):
                seating.dismiss_surplus(peer)

    def _bring_in(self, peer: Peer, training: Training) -> None:
        """Give a process that joins a run under way what it needs for the next exchange."""
        federation = self.seating.federation
        assert federation is not None
        if not self.outcome:
            self.outbox.send_by_rank(
                peer, lambda own: (federation.setup(self.options, own, False), 0)
            )
            self._catch_up(peer, training)
        elif self._check and peer.applied.revision:
            self.outbox.send_for_check(peer, federation.setup(self.options, peer.ranks, False))
            self._check.ask(peer, self._now)

    def _prepare(self) -> None:
        holders = list(self.seating.holders)
        if self._survey is None and self.seating.full:
            self._survey = Survey(holders, self.options, self.outbox, self._now)
        elif self._survey and all(peer.stage is Stage.ANSWERED for peer in holders):
            federation, smoothness = self._survey.federation, self._survey.smoothness()
            self.training = begin_training(self.options, federation, smoothness, self._compressor)
            self.seating.federation, self._survey, self._zero = federation, None, self._now
            for warning in doubled_rows(holders):
                self.books.warn(warning)
            self._open_round(holders, self.training, None)
            self._seat_spares()

    def _catch_up(self, peer: Peer, training: Training) -> None:
        def state_of(ranks: Ints) -> tuple[pb.ServerMessage, int]:
            state = training.restore(ranks)
            return pb.ServerMessage(restore=state), sum(len(v) for _, v in state.ListFields())

        self.outbox.send_by_rank(peer, state_of)
        self._ask([peer], training, None)

    def _open_round(self, peers: list[Peer], training: Training, move: Move | None) -> None:
        training.loss_only = training.number >= self.options.rounds
        self._ask(peers, training, move)
        self._spent = self.books.traffic.sent.counts()
        self._waiting.restart(self._now)

    def _ask(self, peers: list[Peer], training: Training, move: Move | None) -> None:
        request = pb.ServerMessage(round=training.request(move))
        self.outbox.send(peers, request, move.payload_bytes if move else 0)
        for peer in peers:
            peer.stage, peer.since = Stage.ASKED, self._now
            peer.asked, peer.answer = training.number, None

    def _complete(self, training: Training) -> None:
        answers = {peer: peer.answer for peer in self.seating.holders if peer.answer}
        try:
            gathered = training.gather(list(answers.values()))
        except ProtocolError:
            for peer, answer in answers.items():
                if error := training.fault(answer):
                    self._refuse(peer, error)
            return
        self._excuse_stragglers(list(answers), training.number)
        books = self.books
        books.connections = len(answers)
        if self._zero is None:  # Waiting for clients to rejoin a resumed run is not training.
            self._zero = self._now - (books.last.seconds if books.last else 0.0)
        output, loss = training.method.output(gathered.replies)
        books.enter(Row(training.number, loss, self._now - self._zero, *self._spent), output)
        assert books.last is not None
        if ending := books.ending(self.options, training.method):
            self._last_row = books.last
            self._end_training(ending, list(self.seating.holders))
        else:
            self.rows.append(books.last)
            self.seating.round_completed()
            self._open_round(list(answers), training, training.advance(gathered))

    def _end_training(self, ending: Ending | None, peers: list[Peer]) -> None:
        books, federation, training = self.books, self.seating.federation, self.training
        self.outcome = ending
        if ending is None or books.verdict:
            return
        if ending.error or (peers and not all(peer.applied.revision for peer in peers)):
            self._finish(_TOO_OLD)
            return
        assert books.last is not None
        assert books.output is not None
        assert federation is not None
        assert training is not None
        clients = self.options.clients
        spent = sum(books.traffic.unshared.counts()[3:]) // clients
        losses = (books.last.loss, books.descent.bests[0])
        sizes = (federation.shape, federation.dimension, federation.total_rows)
        check = Check(self.options, *sizes, *losses, books.output, spent)
        self._check = FinalCheck(check, books.output, clients, self.outbox)
        self._waiting.restart(self._now)
        for peer in peers:
            held = training.name_of(books.output) if peer.stage is Stage.ANSWERED else None
            self._check.ask(peer, self._now, held)

    def _judge(self) -> None:
        holders = self.seating.holders
        if self._check:
            self.books.verdict = self._check.verdict(holders, self._now)
        too_old = not all(peer.applied.revision for peer in holders)
        if (self._check and self.books.verdict) or (
            self.seating.full and (too_old or not self._check)
        ):
            self._finish(_TOO_OLD)

    def _finish(self, why_unchecked: str) -> None:
        """End a run whose training is over, with a verdict or with the reason for having none."""
        assert self.outcome is not None
        if self.ending:
            return
        self.rows += [self._last_row] if self._last_row else []
        verdict = self.books.verdict or without_evidence(why_unchecked)
        judged = replace(self.outcome, advice=verdict.advice, converged=verdict.converged)
        self.ending = self.outcome if self.outcome.error else judged

    def _excuse_stragglers(self, present: list[Peer], number: int) -> None:
        if self._policy.straggler_timeout is None:
            return
        self.books.skipped_replies += self.options.clients - sum(len(p.ranks) for p in present)
        for peer in self.seating.holders:
            if peer.stage is Stage.ASKED:
                log.warning("round %d goes on without %s", number, peer.label)
                peer.stage = Stage.LATE
