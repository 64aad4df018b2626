"""The server's side of the protocol. It has no socket, file or clock.

A driver reports what happens (`connect`, `receive`, `disconnect`, `tick`), and after each call
collects `rows` and `outbox`. Once `ending` is set, `dismiss_all` tells the clients.

The coordinator hands each event to `Admission`, which keeps the places, and to the current phase:

    SetupExchange   once every place is taken: the problem goes down, and the constants come up
    Exchange        the rounds, with a `ScoreCurve` beside them
    Conclusion      the final check, the coefficient table, test scores, and the sites' results
"""

import logging
from collections.abc import Callable
from dataclasses import asdict

from canita_common import limits, wire
from canita_common.errors import CanitaError, InputError, MethodError, ProtocolError, RunError
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb
from canita_server.compatibility import check_options
from canita_server.membership.admission import Admission
from canita_server.membership.peers import Federation, JoinRequest, Peer, Stage, doubled_rows
from canita_server.membership.timeouts import Timeouts
from canita_server.options import Options, Policy
from canita_server.results import Ending, Row
from canita_server.rounds.conclusion import Conclusion
from canita_server.rounds.exchange import Completed, Exchange
from canita_server.rounds.gradient_count import GradientCount
from canita_server.rounds.progress import Checkpoint, Progress, diverged
from canita_server.rounds.scoring import ScoreCurve
from canita_server.rounds.setup import SetupExchange, begin_training
from canita_server.rounds.step import Trained
from canita_server.traffic.counters import ASIDES, unshared_join, unshared_ready
from canita_server.traffic.outbox import Outbox
from canita_server.training.state import Training

log = logging.getLogger("canita.server")

_SMALL_MESSAGE = 2**16
"""Bytes that any peer may send in one message."""

_ANSWERS = frozenset(("ready", "reply", "fetched", "score", "evidence", "curvature"))
"""The kinds of message after which nothing can happen while another member is awaited."""


class Coordinator:
    def __init__(
        self,
        options: Options,
        policy: Policy,
        now: float,
        code: Extensions | None = None,
        saved: Checkpoint | None = None,
        watch: Callable[[Row], Ending | None] | None = None,
    ) -> None:
        """`code` holds a user's objects. What else the options name is imported.

        `watch` gets each row after which training would go on, and may end it there.
        """
        self._code, self._policy, self._watch = code or Extensions(), policy, watch
        self.options = options = options.with_code(self._code)
        check_options(options.method, self._code.method(options.method), asdict(policy))
        self.progress = saved.progress if saved else Progress(gradient_evaluations=0.0)
        self.outbox = Outbox(self.progress.traffic)
        self.admission = Admission(options, policy, self.outbox)
        self.training: Training | None = None
        self.rows: list[Row] = []
        self.ending: Ending | None = None
        self.held: Completed | None = None
        """A round that waits for its test scores, so that `watch` has them before the next."""
        self._now = now
        self._timeouts = Timeouts(policy, self.admission, now)
        self._setup: SetupExchange | None = None
        self._exchange: Exchange | None = None
        self._conclusion: Conclusion | None = None
        self._owes_last_row = False  # It is held back until the run ends, to take its last bytes.
        if saved:
            self._resume(saved)

    @property
    def outcome(self) -> Ending | None:
        """Why training stopped, once it has. The run ends when its conclusion is done too."""
        return self._conclusion.outcome if self._conclusion else None

    def connect(self, certificate: str, address: str, now: float) -> Peer:
        peer = Peer(wire.printable(certificate), address, now)
        self.admission.add_peer(peer)
        if not self.ending:  # Otherwise it hears the verdict from `dismiss_all`.
            self.outbox.send([peer], self.admission.terms)
        return peer

    def receive(self, peer: Peer, data: bytes, now: float) -> None:
        if self.ending or peer not in self.admission.peers:
            return
        self._now = now
        kind, unshared = None, None
        traffic, size = self.progress.traffic, len(data)
        try:
            if len(data) > _SMALL_MESSAGE and len(data) > (limit := self._largest_message(peer)):
                raise ProtocolError(f"its message is over the limit of {limit:,} bytes")
            message = wire.parse(pb.ClientMessage, data)
            kind = message.WhichOneof("kind")
            unshared = self._take(peer, kind, message)
            if kind == "join":
                size -= traffic.set_wishes_aside(message)
                unshared = unshared_join(message.join)
        except (ProtocolError, InputError) as error:
            self._refuse(peer, error)
        except MethodError as error:
            self.fail(error)
        if kind in ASIDES:
            traffic.aside(kind).message_bytes_up += size
        else:
            traffic.up(size, unshared or size)
        # `_proceed` may look at every member, so it is skipped for all but the last answer.
        if not (kind in _ANSWERS and peer in self.admission.members and self.admission.awaited):
            self._proceed()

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
        if self._conclusion:
            self._end(self._conclusion.check_time(now, overdue=bool(reason)))
        elif reason:
            self.fail(RunError(reason))

    def fail(self, error: CanitaError) -> None:
        if self._conclusion and self._owes_last_row:  # The model is complete.
            self._end(self._conclusion.cut_short(str(error)))
        else:
            self._end(Ending(str(error), error))

    def dismiss_all(self) -> None:
        assert self.ending is not None
        self.admission.dismiss_all(self.ending, begun=self.training is not None)

    def checkpoint(self) -> Checkpoint:
        assert self.training is not None
        assert self.admission.federation is not None
        smoothness, state = self.training.settings.smoothness, self.training.snapshot()
        return Checkpoint(
            self.options,
            self.admission.federation,
            smoothness,
            self.progress,
            state,
            self.admission.holders(),
        )

    # What a peer says.

    def _take(self, peer: Peer, kind: str | None, message: pb.ClientMessage) -> int | None:
        """Returns the message's bytes as on a stream for each client, if those may differ."""
        is_member, now = peer in self.admission.members, self._now
        exchange, conclusion = (self._exchange, self._conclusion) if is_member else (None, None)
        if kind == "reply" and exchange:
            return None if conclusion else exchange.take_reply(peer, message.reply, now)
        if kind == "join":
            self._take_join(peer, message.join)
            return None
        if kind == "ready" and peer.joined:
            self._take_ready(peer, message.ready)
            return unshared_ready(message.ready)
        if kind == "fetched" and exchange:
            exchange.take_vectors(peer, message.fetched, now)
        elif kind in ASIDES and conclusion:
            conclusion.take(peer, kind, getattr(message, kind), now)
        elif kind == "score" and exchange:
            self.rows += exchange.curve.take(peer, message.score)
        elif kind == "failure":
            self._take_failure(peer, message.failure)
        else:
            raise ProtocolError(f"it sent {kind or 'an unknown message'} out of turn")
        return None

    def _take_join(self, peer: Peer, join: pb.Join) -> None:
        """Any but the first shows only that the peer is still there."""
        if peer.stage is Stage.GREETED:
            peer.joined = JoinRequest.check(join, self.options)
            # The terms went out before it was known how many clients share this stream.
            self.progress.traffic.down(
                0, 0, (peer.clients - 1) * self.admission.terms.ByteSize(), 0
            )
            self.admission.add_candidate(peer)
        elif peer.stage is Stage.PROBED:
            peer.stage, peer.answers = Stage.WAITING, peer.answers + 1

    def _take_ready(self, peer: Peer, ready: pb.Ready) -> None:
        """Only the last one owed counts. Earlier ones answer set-ups that were called off."""
        is_last, peer.setups_owed = peer.setups_owed == 1, max(0, peer.setups_owed - 1)
        if self._setup and is_last:
            self._setup.take(peer, ready)
            self.admission.answered(peer, self._now)

    def _take_failure(self, peer: Peer, failure: pb.Failure) -> None:
        reason = wire.printable(failure.reason)
        working = self.training if not self.outcome and peer.stage is Stage.ASKED else None
        if working and failure.diverged:
            self._end(diverged(working.number, reason, self.options))
        elif working and failure.method_failed:
            self.fail(MethodError(f"at {peer.name}, in round {working.number:,}: {reason}"))
        elif self._is_vital(peer):
            self.fail(RunError(reason) if self.progress.last else InputError(reason))
        else:
            self.admission.dismiss(peer, pb.VERDICT_FAILED, f"it gave up: {reason}")

    def _largest_message(self, peer: Peer) -> int:
        if peer.joined is None:
            return limits.MAX_JOIN_BYTES
        hosted = peer.joined.count
        usual = self.training.largest_reply(hosted) if self.training else 32 * hosted
        evidence = self._conclusion.largest_message(hosted) if self._conclusion else 0
        network = peer.joined.network if peer.setups_owed else None
        return max(usual, evidence, network.weights_size if network else 0) + _SMALL_MESSAGE

    def _refuse(self, peer: Peer, error: CanitaError) -> None:
        # A stranger that breaks the protocol cannot end a run.
        is_ours = isinstance(error, InputError) or peer in self.admission.members
        if is_ours and self._is_vital(peer):
            self.fail(error)
        else:
            self.admission.dismiss(peer, pb.VERDICT_REFUSED, str(error))

    def _is_vital(self, peer: Peer) -> bool:
        """Whether the run must end if this peer cannot take part."""
        is_needed = peer in self.admission.members or not self.admission.full
        return self._policy.fail_fast and is_needed

    # What follows from it.

    def _proceed(self) -> None:
        """Do whatever the last event has made possible."""
        try:
            if not self.ending:
                self._admit_candidates()
            if self._setup and not self._setup.stands():
                self._setup = None
            if self.ending:
                return
            if self.training is None or self._exchange is None:
                self._set_up()
            elif self._conclusion:
                self._end(self._conclusion.proceed(self._now))
            elif self._timeouts.round_is_over(self._now, self.training.number):
                self._complete_round(self.training, self._exchange)
        except CanitaError as error:
            self.fail(error)
        except OverflowError as error:
            number = self.training.number if self.training else 0
            self._end(diverged(number, str(error), self.options))

    def _admit_candidates(self) -> None:
        admission = self.admission
        for peer in list(admission.candidates):
            try:
                admitted = admission.admit(peer, self._now)
            except InputError as error:
                self._refuse(peer, error)
                continue
            if admitted and (phase := self._conclusion or self._exchange):
                phase.bring_in(peer, self._now)
            elif not admitted and admission.is_surplus(peer):
                admission.dismiss_surplus(peer)

    def _set_up(self) -> None:
        members = self.admission.members
        if self._setup is None and self.admission.full:
            self._setup = SetupExchange(self.admission, self.options, self.outbox, self._now)
        elif self._setup and all(peer.stage is Stage.ANSWERED for peer in members):
            smoothness = self._setup.smoothness(self._code.method(self.options.method))
            training, exchange = self._begin_training(self._setup.federation, smoothness)
            self._setup = None
            for warning in (*doubled_rows(members), *training.replica.run.warnings):
                self.progress.warn(warning)
            exchange.curve.warn_if_idle()
            exchange.first_round(list(members), self._now)
            self._timeouts.restart(self._now)
            self._admit_candidates()

    def _resume(self, saved: Checkpoint) -> None:
        training, exchange = self._begin_training(saved.federation, saved.smoothness)
        training.resume(saved.training)
        self.admission.last_holders = saved.holders
        had_stopped = self.progress.last and self.progress.last.round == training.number
        if had_stopped and (outcome := self.progress.ending(self.options, training)):
            self._stop_training(training, outcome, [])
        elif not had_stopped and exchange.curve.is_due():
            exchange.curve.begin()

    def _begin_training(
        self, federation: Federation, smoothness: float
    ) -> tuple[Training, Exchange]:
        training = begin_training(self.options, self._policy, federation, smoothness, self._code)
        options, progress, outbox = self.options, self.progress, self.outbox
        curve = ScoreCurve(options, federation, progress, outbox)
        gradients = GradientCount(federation.rows())
        exchange = Exchange(training, options, progress, outbox, self.admission, curve, gradients)
        self.training, self._exchange = training, exchange
        self.admission.bind(federation)
        return training, exchange

    def _complete_round(self, training: Training, exchange: Exchange) -> None:
        if self.held and exchange.curve.is_open:
            return
        held, self.held = self.held, None
        # A client that was replaced meanwhile has answered anew.
        stands = held and all(peer in self.admission.members for peer in held.present)
        if (completed := held if stands else exchange.complete(self._now, self._refuse)) is None:
            return
        self.rows += exchange.curve.close()
        outcome, row = self.progress.ending(self.options, training), self.progress.last
        assert row is not None
        needs_scores = not (outcome or stands) and exchange.curve.is_due()
        if self._watch and needs_scores:
            self.held, self._owes_last_row = completed, True
            exchange.curve.begin(completed.present, training.name_of, returns_row=False)
            return
        outcome = outcome or (self._watch(row) if self._watch else None)
        self._owes_last_row = bool(outcome)
        if outcome:
            self._stop_training(training, outcome, completed.present)
            return
        if needs_scores:
            exchange.curve.begin(completed.present, training.name_of)
        else:
            self.rows.append(row)
        exchange.next_round(completed, self._now)
        self._timeouts.restart(self._now)

    def _stop_training(self, training: Training, outcome: Ending, present: list[Peer]) -> None:
        federation, x = self.admission.federation, self.progress.output
        assert federation is not None
        assert x is not None
        run = Trained(self.options, federation, x, self.progress, self.outbox, self.admission)
        self._conclusion = Conclusion(outcome, run, training, present, self._timeouts)
        if not self.progress.verdict:
            self._timeouts.restart(self._now)
        self._end(self._conclusion.proceed(self._now))

    def _end(self, ending: Ending | None) -> None:
        """The first ending holds."""
        if ending and not self.ending:
            self.ending = ending
            self.rows += self._exchange.curve.close() if self._exchange else []
            self.rows += [self.progress.last] if self._owes_last_row and self.progress.last else []
