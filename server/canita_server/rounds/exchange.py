"""The rounds as the streams see them: who is asked, what they answer, and when a round is whole."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from canita_common import wire
from canita_common.arrays import Ints
from canita_common.errors import ProtocolError, RunError
from canita_common.rounds.downlink import Coded
from canita_common.stubs import federation_pb2 as pb
from canita_server.membership.admission import Admission, few
from canita_server.membership.peers import Peer, Stage
from canita_server.options import Options
from canita_server.results import Row
from canita_server.rounds.gradient_count import GradientCount
from canita_server.rounds.progress import Progress
from canita_server.rounds.scoring import ScoreCurve
from canita_server.traffic.counters import payload_size, unshared_reply
from canita_server.traffic.outbox import Outbox
from canita_server.training.aggregate import Aggregate
from canita_server.training.server_round import ServerRound
from canita_server.training.state import Training

log = logging.getLogger("canita.server")


_Refuse = Callable[[Peer, ProtocolError], None]


class Completed(NamedTuple):
    """A round whose answers are all in, before the method's server half has run."""

    present: list[Peer]
    view: ServerRound
    aggregate: Aggregate


class Exchange:
    def __init__(
        self,
        training: Training,
        options: Options,
        progress: Progress,
        outbox: Outbox,
        admission: Admission,
        curve: ScoreCurve,
        gradients: GradientCount,
    ) -> None:
        self.curve = curve
        self._training, self._options, self._progress = training, options, progress
        self._outbox, self._admission = outbox, admission
        self._aggregate: Aggregate | None = None
        self._restarted: dict[int, str] = {}  # Who lost private state in this round, by rank.
        self._common_state: tuple[bytes, int] | None = None  # This round's, if all get the same.
        self._gradients = gradients
        self._spent = progress.costs(options.clients)  # When this round was sent.
        self._zero: float | None = None  # When the training clock read zero.

    def first_round(self, peers: Sequence[Peer], now: float) -> None:
        if self._options.fits_first_release:
            self._ask(peers, None, now)
        else:
            self._send_first_weights(peers)
            for peer in peers:
                self._catch_up(peer, now)
        self._zero, self._spent = now, self._progress.costs(self._options.clients)

    def next_round(self, completed: Completed, now: float) -> None:
        self._admission.round_completed()
        broadcast = self._training.advance(completed.view, completed.aggregate)
        if self._progress.gradient_evaluations is not None:
            taken = self._gradients.of_round(completed.aggregate.answers)
            self._progress.gradient_evaluations += taken
        self._training.exact_loss, self._common_state = self._progress.confirming, None
        self._ask(completed.present, broadcast, now)
        self._spent = self._progress.costs(self._options.clients)

    def bring_in(self, peer: Peer, now: float) -> None:
        """Give a process that joins a run under way the problem, the state and this round."""
        federation = self._admission.federation
        assert federation is not None
        self._outbox.send_by_rank(
            peer, lambda own: (federation.setup(self._options, own, False), 0)
        )
        self._send_first_weights([peer])
        self._catch_up(peer, now)

    def _send_first_weights(self, peers: Sequence[Peer]) -> None:
        federation = self._admission.federation
        for peer in peers:
            if federation and (weights := federation.first_weights_for(peer)):
                self._outbox.send([peer], weights)

    def _catch_up(self, peer: Peer, now: float) -> None:
        if self._training.replica.mirrored:
            self._outbox.send_by_rank(peer, self._state_of)
        else:  # One copy serves all, however many return at once.
            if self._common_state is None:
                message, payload = self._state_of(peer.ranks)
                self._common_state = message.SerializeToString(), payload
            self._outbox.send([peer], *self._common_state)
        self.curve.ask(peer)
        self._ask([peer], None, now)

    def _state_of(self, ranks: Ints) -> tuple[pb.ServerMessage, int]:
        """The state at the start of this round, and the bytes of its vectors."""
        training = self._training
        state = training.restore(ranks)
        if not self._options.fits_first_release:
            state.settings.CopyFrom(training.settings)
        vectors = (state.y, state.w, state.shifts, state.basis, *state.arrays.values())
        return pb.ServerMessage(restore=state), len(state.buffers) + sum(map(len, vectors))

    def _ask(
        self, peers: Sequence[Peer], broadcast: Mapping[str, Coded] | None, now: float
    ) -> None:
        training = self._training
        training.loss_only = training.number >= self._options.rounds
        payload = sum([len(c) for _, c in (broadcast or {}).values() if isinstance(c, bytes)])
        request = training.request(broadcast)
        self._outbox.send(peers, request, payload + len(request.round.buffers))
        for peer in peers:
            self._admission.asked(peer, now)
            peer.asked, peer.answer = training.number, None

    def take_reply(self, peer: Peer, reply: pb.Reply, now: float) -> int | None:
        """Returns its bytes as on a stream for each client, if those are other than its own."""
        training, traffic = self._training, self._progress.traffic
        wire.require(reply.number <= peer.asked, "it answered a round that it was not sent")
        if reply.number < peer.asked or peer.answer:
            return None
        payload = payload_size(reply)
        if reply.restarted:
            self._restarted |= dict.fromkeys(peer.ranks.tolist(), peer.name)
        if peer.stage is Stage.LATE:
            traffic.payload_up(payload, len(reply.vectors) * training.codec.paper_bits)
            peer.answers += 1
            self._catch_up(peer, now)
            return None
        answer = training.accept(peer.ranks, reply)
        self._gradients.take(answer, reply.extra_gradient_rows[:])
        peer.answer = answer
        traffic.payload_up(payload, training.paper_bits(answer.uploads))
        self._admission.answered(peer, now)
        return unshared_reply(reply, answer) if peer.clients > 1 else None

    def take_vectors(self, peer: Peer, fetched: pb.FetchReply, now: float) -> None:
        if fetched.number != peer.asked or fetched.rank not in peer.fetching:
            return  # A repeat.
        assert self._aggregate is not None
        vectors = fetched.vectors[:]  # Protobuf copies them each time that they are read.
        self._aggregate.hand_in(fetched.rank, vectors)
        self._progress.traffic.payload_up(sum(map(len, vectors)), 0)
        peer.fetching.remove(fetched.rank)
        if not peer.fetching:
            self._admission.answered(peer, now)

    def complete(self, now: float, refuse: _Refuse) -> Completed | None:
        """Once no stream is awaited: enter the round's row, unless more must happen first."""
        if (aggregate := self._gather(now, refuse)) is None:
            return None
        training, progress = self._training, self._progress
        if self._zero is None:  # Waiting for clients to rejoin a resumed run is not training.
            self._zero = now - (progress.last.seconds if progress.last else 0.0)
        view = training.view(aggregate)
        output, loss = training.output(view)
        estimate = int(training.loss_is_estimate) if self._options.batch_size else None
        row = Row(training.number, loss, now - self._zero, loss_is_estimate=estimate, **self._spent)
        progress.enter(row, output)
        progress.buffers = training.buffer_offsets
        present = [peer for peer in self._admission.members if peer.answer]
        return Completed(present, view, aggregate)

    def _gather(self, now: float, refuse: _Refuse) -> Aggregate | None:
        """The round's sums, or None if vectors must be fetched or a client replaced."""
        answers = {peer: peer.answer for peer in self._admission.members if peer.answer}
        aggregate, present = self._aggregate, list(answers.values())
        # A client that was replaced while vectors were being fetched has answered anew.
        if aggregate is None or list(map(id, aggregate.answers)) != list(map(id, present)):
            aggregate = self._aggregate = self._training.aggregate(present)
        try:
            wanted = aggregate.proceed()
        except ProtocolError as error:
            owners, faults = _owners(list(answers)), aggregate.faults()
            if not faults:
                raise RunError(
                    f"a vector decodes at one time and not at another: {error}"
                ) from None
            for peer, fault in {owners[rank]: fault for rank, fault in faults.items()}.items():
                refuse(peer, fault)
            return None
        if wanted:
            self._fetch(wanted, _owners(list(answers)), now)
            return None
        self._aggregate = None
        self._note_absences(list(answers))
        return aggregate

    def _fetch(self, ranks: Sequence[int], owners: Mapping[int, Peer], now: float) -> None:
        for rank in ranks:
            peer, fetch = owners[rank], pb.Fetch(number=self._training.number, rank=rank)
            self._outbox.send_to_one(peer, pb.ServerMessage(fetch=fetch))
            self._admission.asked(peer, now)
            peer.fetching.add(rank)

    def _note_absences(self, present: Sequence[Peer]) -> None:
        progress, number = self._progress, self._training.number
        progress.connections = len(present)
        progress.skipped_replies += self._options.clients - sum(len(peer.ranks) for peer in present)
        for peer in list(self._admission.awaited):
            log.warning("round %d goes on without %s", number, peer.label)
            self._admission.stop_awaiting(peer, Stage.LATE)
        if restarted := self._restarted:
            self._restarted = {}
            progress.private_state_restarts += len(restarted)
            progress.warn(
                f"in round {number:,}, {len(restarted):,} client(s) at "
                f"{few(dict.fromkeys(restarted.values()))} started the private state of "
                f"{self._options.method} afresh, since only their earlier process had it. The "
                "model may differ from that of an undisturbed run."
            )


def _owners(peers: Sequence[Peer]) -> dict[int, Peer]:
    return {rank: peer for peer in peers for rank in peer.ranks.tolist()}
