"""The server's side of the protocol. It has no socket, file or clock.

A driver reports what happens (`connect`, `receive`, `disconnect`, `tick`), and after each call
collects `rows` and `outbox`. Once `ending` is set, `dismiss_all` tells the clients.
"""

import logging
from dataclasses import asdict, replace

from canita_common import limits, wire
from canita_common.errors import CanitaError, InputError, MethodError, ProtocolError, RunError
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb
from canita_server.compatibility import check_options
from canita_server.convergence import without_evidence
from canita_server.membership.admission import Admission
from canita_server.membership.peers import Federation, JoinRequest, Peer, Stage, doubled_rows
from canita_server.membership.timeouts import Timeouts
from canita_server.options import Options, Policy
from canita_server.results import Ending, Row
from canita_server.rounds.exchange import Exchange
from canita_server.rounds.final_check import FinalCheck
from canita_server.rounds.progress import Checkpoint, Progress, diverged
from canita_server.rounds.setup import SetupExchange, begin_training
from canita_server.traffic.counters import unshared_join, unshared_ready
from canita_server.traffic.outbox import Outbox
from canita_server.training.state import Training

log = logging.getLogger("canita.server")

_SMALL_MESSAGE = 2**16
_TOO_OLD = "a client runs canita 0.1, and the check needs 0.2 or later"


class Coordinator:
    def __init__(
        self,
        options: Options,
        policy: Policy,
        now: float,
        code: Extensions | None = None,
        saved: Checkpoint | None = None,
    ) -> None:
        """`code` holds a user's objects. What else the options name is imported."""
        self._code, self._policy = code or Extensions(), policy
        self.options = options = options.with_code(self._code)
        check_options(options.method, self._code.method(options.method), asdict(policy))
        self.progress = saved.progress if saved else Progress()
        self.outbox = Outbox(self.progress.traffic)
        self.admission = Admission(options, policy, self.outbox)
        self.training: Training | None = None
        self.rows: list[Row] = []
        self.ending: Ending | None = None
        self._now = now
        self._setup: SetupExchange | None = None
        self._exchange: Exchange | None = None
        self._timeouts = Timeouts(policy, self.admission, now)
        self._owed = 0  # Members that have been asked and have not answered.
        self._spent = self.progress.traffic.sent.counts()  # When the current round was sent.
        self._zero: float | None = None  # When the training clock read zero.
        self.outcome: Ending | None = None
        """Set once training is over. It becomes the ending when the final check is done."""
        self._check: FinalCheck | None = None
        self._last_row: Row | None = None  # Held back until the run ends, to take its last bytes.
        if saved:
            training = self._begin(saved.federation, saved.smoothness)
            training.resume(saved.training)
            if self.progress.last and self.progress.last.round == training.number:
                self._end_training(self.progress.ending(options, training), [])

    def connect(self, certificate: str, address: str, now: float) -> Peer:
        peer = Peer(wire.printable(certificate), address, now)
        self.admission.admit(peer)
        if self.ending:  # It hears the verdict from `dismiss_all`.
            return peer
        self.outbox.send([peer], self.admission.terms)
        return peer

    def receive(self, peer: Peer, data: bytes, now: float) -> None:
        if self.ending or peer not in self.admission.peers:
            return
        self._now = now
        kind, unshared, owed = None, None, peer.stage is Stage.ASKED
        try:
            if len(data) > _SMALL_MESSAGE and len(data) > (limit := self._largest_message(peer)):
                raise ProtocolError(f"its message is over the limit of {limit:,} bytes")
            message = wire.parse(pb.ClientMessage, data)
            kind = message.WhichOneof("kind")
            unshared = self._take(peer, kind, message)
        except (ProtocolError, InputError) as error:
            self._refuse(peer, error)
        except MethodError as error:
            self.fail(error)
        if kind == "evidence":
            self.progress.traffic.check.message_bytes_up += len(data)
        else:
            self.progress.traffic.up(len(data), unshared or len(data))
        self._owed -= owed and peer.stage is Stage.ANSWERED
        if kind != "reply" or self._owed <= 0 or peer not in self.admission.members:
            self._proceed()

    def _take(self, peer: Peer, kind: str | None, message: pb.ClientMessage) -> int | None:
        """Returns the message's bytes as on a stream for each client, if those may differ."""
        exchange = self._exchange if peer in self.admission.members else None
        if kind == "reply" and exchange:
            return None if self.outcome else exchange.take_reply(peer, message.reply, self._now)
        if kind == "fetched" and exchange:
            exchange.take_vectors(peer, message.fetched, self._now)
        elif kind == "join" and peer.stage is Stage.GREETED:
            peer.joined = JoinRequest.check(message.join, self.options)
            greetings = (peer.clients - 1) * self.admission.terms.ByteSize()
            self.progress.traffic.down(0, 0, greetings, 0)
            self.admission.apply(peer)
            return unshared_join(message.join)
        elif kind == "join" and peer.stage is Stage.PROBED:
            peer.stage, peer.answers = Stage.WAITING, peer.answers + 1
        elif kind == "ready" and peer.setups_owed:
            peer.setups_owed -= 1
            # A Ready that is not the last one owed answers a set-up that was called off.
            if self._setup and not peer.setups_owed:
                self._setup.take(peer, message.ready)
                self.admission.answered(peer, self._now)
            return unshared_ready(message.ready)
        elif kind == "evidence" and exchange and self._check:
            if self._check.take(peer, message.evidence):
                self.admission.answered(peer, self._now)
        elif kind == "failure":
            self._take_failure(peer, message.failure)
        elif not (kind in ("join", "ready") and peer.joined):  # Repeats are harmless.
            raise ProtocolError(f"it sent {kind or 'an unknown message'} out of turn")
        return None

    def disconnect(self, peer: Peer, now: float) -> None:
        if self.ending or peer not in self.admission.peers:
            return
        self._now = now
        if peer in self.admission.members:
            log.warning("lost %s", peer.label)
        self.admission.remove(peer)
        self._proceed()

    def tick(self, now: float) -> None:
        """Call this a few times a second."""
        if self.ending:
            return
        self._now = now
        self._proceed()
        reason = self._timeouts.check(now, self.training.number if self.training else None)
        if self.outcome and (reason or self._timeouts.check_is_over(now, self._last_row is None)):
            self._finish(self.admission.missing())
        elif reason:
            self.fail(RunError(reason))

    def fail(self, error: CanitaError) -> None:
        if self._last_row:  # The model is complete, and only the check is lost.
            self._finish(str(error).removesuffix("."))
        self.ending = self.ending or Ending(str(error), error)

    def dismiss_all(self) -> None:
        assert self.ending is not None
        self.admission.dismiss_all(self.ending, begun=self.training is not None)

    def checkpoint(self) -> Checkpoint:
        assert self.training is not None
        assert self.admission.federation is not None
        smoothness, state = self.training.settings.smoothness, self.training.snapshot()
        return Checkpoint(self.options, self.admission.federation, smoothness, self.progress, state)

    def _largest_message(self, peer: Peer) -> int:
        if peer.joined is None:
            return limits.MAX_JOIN_BYTES
        hosted = peer.joined.count
        usual = self.training.largest_reply(hosted) if self.training else 32 * hosted
        return max(usual, self._check.largest_answer(hosted) if self._check else 0) + _SMALL_MESSAGE

    def _is_vital(self, peer: Peer) -> bool:
        """Whether the run must end if this peer cannot take part."""
        return self._policy.fail_fast and (
            peer in self.admission.members or not self.admission.full
        )

    def _refuse(self, peer: Peer, error: CanitaError) -> None:
        if self._is_vital(peer) and (
            isinstance(error, InputError) or peer in self.admission.members
        ):
            self.fail(error)
        else:
            self.admission.dismiss(peer, pb.VERDICT_REFUSED, str(error))

    def _take_failure(self, peer: Peer, failure: pb.Failure) -> None:
        reason = wire.printable(failure.reason)
        working = self.training if not self.outcome and peer.stage is Stage.ASKED else None
        if working and failure.diverged:
            self.ending = diverged(working.number, reason, self.options)
        elif working and failure.method_failed:
            self.fail(MethodError(f"at {peer.name}, in round {working.number:,}: {reason}"))
        elif self._is_vital(peer):
            self.fail(RunError(reason) if self.progress.last else InputError(reason))
        else:
            self.admission.dismiss(peer, pb.VERDICT_FAILED, f"it gave up: {reason}")

    def _proceed(self) -> None:
        """Do whatever the last event has made possible."""
        try:
            if not self.ending:
                self._place_candidates()
            if self._setup and not self._setup.stands(self.admission.members):
                self._setup = None
            if self.ending:
                return
            if self.training is None or self._exchange is None:
                self._prepare()
            elif self.outcome:
                self._judge()
            elif self._timeouts.round_is_over(self._now, self.training.number):
                self._complete(self.training, self._exchange)
        except CanitaError as error:
            self.fail(error)
        except OverflowError as error:
            number = self.training.number if self.training else 0
            self.ending = diverged(number, str(error), self.options)
        self._owed = sum(peer.stage is Stage.ASKED for peer in self.admission.members)

    def _place_candidates(self) -> None:
        admission = self.admission
        for peer in list(admission.candidates):
            try:
                placed = admission.place(peer, self._now)
            except InputError as error:
                self._refuse(peer, error)
                continue
            if placed and self._exchange:
                self._bring_in(peer, self._exchange)
            elif not placed and admission.is_surplus(peer):
                admission.dismiss_surplus(peer)

    def _bring_in(self, peer: Peer, exchange: Exchange) -> None:
        """Give a process that joins a run under way what it needs for the next exchange."""
        federation = self.admission.federation
        assert federation is not None
        if not self.outcome:
            self.outbox.send_by_rank(
                peer, lambda own: (federation.setup(self.options, own, False), 0)
            )
            exchange.catch_up(peer, self._now)
        elif self._check and peer.request.revision:
            self.outbox.send_for_check(peer, federation.setup(self.options, peer.ranks, False))
            self._check.ask(peer, self._now)

    def _prepare(self) -> None:
        members = list(self.admission.members)
        if self._setup is None and self.admission.full:
            self._setup = SetupExchange(members, self.options, self.outbox, self._now)
        elif self._setup and all(peer.stage is Stage.ANSWERED for peer in members):
            smoothness = self._setup.smoothness(self._code.method(self.options.method))
            self._begin(self._setup.federation, smoothness)
            self._setup, self._zero = None, self._now
            for warning in doubled_rows(members):
                self.progress.warn(warning)
            assert self._exchange is not None
            self._exchange.begin(members, self._now)
            self._note_round_sent()
            self._place_candidates()

    def _begin(self, federation: Federation, smoothness: float) -> Training:
        training = begin_training(self.options, self._policy, federation, smoothness, self._code)
        self.training, self.admission.federation = training, federation
        self._exchange = Exchange(
            training, self.options, self.progress, self.outbox, self.admission
        )
        return training

    def _note_round_sent(self) -> None:
        self._spent = self.progress.traffic.sent.counts()
        self._timeouts.restart(self._now)

    def _complete(self, training: Training, exchange: Exchange) -> None:
        if (aggregate := exchange.gather(self._now, self._refuse)) is None:
            return
        progress, view = self.progress, training.view(aggregate)
        if self._zero is None:  # Waiting for clients to rejoin a resumed run is not training.
            self._zero = self._now - (progress.last.seconds if progress.last else 0.0)
        output, loss = training.output(view)
        estimate = int(training.loss_is_estimate) if self.options.batch_size else None
        row = Row(training.number, loss, self._now - self._zero, *self._spent, estimate)
        progress.enter(row, output)
        present = [peer for peer in self.admission.members if peer.answer]
        if ending := progress.ending(self.options, training):
            self._last_row = row
            self._end_training(ending, present)
            return
        self.rows.append(row)
        self.admission.round_completed()
        broadcast = training.advance(view, aggregate)
        training.exact_loss = progress.confirming
        exchange.ask(present, broadcast, self._now)
        self._note_round_sent()

    def _end_training(self, ending: Ending | None, present: list[Peer]) -> None:
        """`present` answered the last round. There are none in a run that has been resumed."""
        progress, federation, training = self.progress, self.admission.federation, self.training
        self.outcome = ending
        if ending is None or progress.verdict:
            return
        if ending.error or not all(peer.request.revision for peer in present):
            self._finish(_TOO_OLD)
        elif present and sum(peer.clients for peer in present) < self.options.clients:
            self._finish(f"the last round went on with {self.admission.missing()}")
        elif federation and training and progress.output is not None:
            self._check = FinalCheck(self.options, federation, progress, self.outbox)
            self._timeouts.restart(self._now)
            held = training.name_of(progress.output)
            for peer in present:
                self._check.ask(peer, self._now, held)

    def _judge(self) -> None:
        members = self.admission.members
        if self._check and (verdict := self._check.verdict(members, self._now)):
            self.progress.verdict = verdict
            for warning in verdict.warnings:
                self.progress.warn(warning)
        too_old = not all(peer.request.revision for peer in members)
        if (self._check and self.progress.verdict) or (
            self.admission.full and (too_old or not self._check)
        ):
            self._finish(_TOO_OLD)

    def _finish(self, why_unchecked: str) -> None:
        """End a run whose training is over, with a verdict or with the reason for having none."""
        assert self.outcome is not None
        if self.ending:
            return
        self.rows += [self._last_row] if self._last_row else []
        verdict = self.progress.verdict or without_evidence(why_unchecked)
        judged = replace(self.outcome, advice=verdict.advice, converged=verdict.converged)
        self.ending = self.outcome if self.outcome.error else judged
