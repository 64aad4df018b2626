"""The numbers of a run: the method's state, and what each round's answers do to it.

Between calls, everything here describes the start of round `number`. That is what a returning
client is given and what a checkpoint keeps.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass
from itertools import islice, repeat
from typing import Any

import numpy as np

from canita_common import limits, serial, wire
from canita_common.arrays import Floats, Ints
from canita_common.compressors import Codec
from canita_common.errors import InputError, ProtocolError
from canita_common.methods import Method
from canita_common.rounds.downlink import Coded, Downlink
from canita_common.rounds.messages import Messages, max_attachments, store
from canita_common.rounds.replica import Replica, as_vector, require_finite, unread_result
from canita_common.rounds.uplink import BYTES, NUMBER, Uplink, Uploads, unequal_uploads
from canita_common.stubs import federation_pb2 as pb
from canita_server.training.aggregate import HELD, Aggregate, Answer
from canita_server.training.server_round import ServerRound

_NONE = np.zeros(0)

_MISCOUNTED = "it sent the wrong number of vectors or reports"


@dataclass(frozen=True)
class Snapshot:
    """What a checkpoint keeps of a `Training`."""

    number: int
    losses: Floats
    state: serial.Stored
    shared: serial.Stored
    mirrored: dict[str, Floats]
    """Without those that are all zero."""
    downlink_errors: dict[str, Floats]
    exact_loss: bool = False
    buffers: Floats | None = None
    """A network's, as offsets from their first values."""


class Training:
    def __init__(
        self, messages: Messages, codec: Codec, settings: pb.Settings, rows: Floats | None
    ) -> None:
        """`rows` are each client's, counted by their weights, if they weight the means."""
        self.messages, self.codec, self.settings = messages, codec, settings
        self.replica: Replica = messages.replica
        self.downlink: Downlink = messages.downlink
        self.method: Method = self.replica.method
        self.uplink = Uplink(self.replica, codec)
        self.number, self._paced = 0, settings.paced
        self.loss_only = self.exact_loss = False
        self.intact = True
        """False once the method has failed half-way through a round."""
        n = self.replica.run.clients
        self._rows = np.ones(n) if rows is None else rows
        self._total = float(self._rows.sum())
        self._weights = None if rows is None else rows / self._total
        self._losses = np.zeros(n)  # A straggler's last loss stands in for the one it owes.

    @property
    def loss_is_estimate(self) -> bool:
        exact = self.exact_loss or self.loss_only or not self.number
        return bool(self.settings.batch_size) and not exact

    @property
    def buffer_offsets(self) -> Floats:
        """What a model has beside its vector. Only a network has any."""
        return _NONE

    @property
    def done(self) -> bool:
        hook = self.method.done
        return self.replica.call(lambda: bool(hook(self.replica.run.state)), blame=hook)

    def snapshot(self) -> Snapshot:
        replica = self.replica
        state, shared = (
            store(replica, "state", replica.run.state),
            store(replica, "shared", replica.shared),
        )
        mirrored = {name: array for name, array in replica.mirrored.items() if array.any()}
        errors = self.downlink.errors
        return Snapshot(self.number, self._losses, state, shared, mirrored, errors, self.exact_loss)

    def resume(self, saved: Snapshot) -> None:
        replica, run = self.replica, self.replica.run
        self.number, self._losses, self.exact_loss = saved.number, saved.losses, saved.exact_loss
        self.downlink.errors = saved.downlink_errors
        try:
            state = serial.load(saved.state, type(run.state) if is_dataclass(run.state) else Any)
            shared = serial.load(saved.shared)
            for old, new in ((state, run.state), (shared, replica.shared)):
                if missing := vars(new).keys() - vars(old).keys():
                    raise LookupError(*missing)
            for name, array in replica.mirrored.items():
                replica.mirrored[name] = saved.mirrored.get(name, np.zeros(array.shape)).reshape(
                    array.shape
                )
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"the checkpoint does not hold the state that {replica.name} declares ({error}). "
                "Use the method as it was, or start again with another --out."
            ) from None
        run.state = state
        replica.restore_shared(shared)

    def restore(self, ranks: Ints) -> pb.Restore:
        """The state of these clients at the start of this round."""
        return self.messages.write_restore(ranks, initial=not self.number)

    def request(self, broadcast: Mapping[str, Coded] | None) -> pb.ServerMessage:
        """With the broadcast for streams that answered the round before, else without."""
        message = pb.ServerMessage()
        request = message.round
        request.number, request.loss_only = self.number, self.loss_only
        request.exact_loss = self.exact_loss
        self.messages.write_round(request, broadcast)
        return message

    def name_of(self, x: Floats) -> str | None:
        """Under which name clients hold this point, if they do."""
        points = self.messages.points().items()
        return next(
            (k for k, v in points if isinstance(v, np.ndarray) and np.array_equal(v, x)), None
        )

    def largest_reply(self, hosted: int) -> int:
        """A bound for any round, since a stale reply may still be on its way."""
        d = self.codec.dimension
        vectors = limits.MAX_UPLOADS * (24 + max(self.codec.max_payload, 4 * d))
        return 64 + hosted * (32 + vectors + max_attachments(d))

    def accept(self, ranks: Ints, reply: pb.Reply) -> Answer:
        """Raises ProtocolError unless the reply has the form that this round asks for."""
        uplink, losses = self.uplink, reply.losses[:]
        wire.require(len(losses) == len(ranks), "it sent the wrong number of losses")
        wire.require(all(map(math.isfinite, losses)), "it sent a loss that is NaN or infinity")
        ran = (
            [False] * len(ranks)
            if self.loss_only
            else uplink.among(uplink.runners(self.number), ranks)
        )
        kinds, reported = self.messages.read_reply(reply)
        uploads, vectors = Uploads(kinds if any(ran) else ""), iter(reply.vectors[:])
        numbers, attachments = iter(reported[NUMBER][:]), iter(reported[BYTES][:])
        for kind in uploads.kinds:
            unread = numbers if kind == NUMBER else attachments if kind == BYTES else vectors
            held = unread is vectors and self._paced
            sends = uplink.among(uplink.senders(self.number, kind), ranks)
            uploads.entries.append(_deal(repeat(HELD) if held else unread, sends))
        wire.require(not [*vectors, *numbers, *attachments], _MISCOUNTED)
        reports = list(map(self._read, uploads.entries[uploads.vectors :]))
        return Answer(ranks, losses, ran, uploads, reports)

    def _read(self, entries: list[Any]) -> list[Any]:
        hook, shared = self.method.read_report, self.replica.shared

        def read() -> list[Any]:
            try:
                return [None if entry is None else hook(shared, entry) for entry in entries]
            except ValueError as error:
                who, where = self.replica.locate(hook, error)
                raise ProtocolError(f"{who}{where} refused its report: {error}") from None

        return self.replica.call(read, blame=hook)

    def paper_bits(self, uploads: Uploads) -> float:
        bits, codecs = 0.0, self.uplink.codecs
        for kind, entries in zip(uploads.kinds, uploads.entries, strict=True):
            if kind in codecs:
                bits += (len(entries) - entries.count(None)) * codecs[kind].paper_bits
        return bits

    def aggregate(self, answers: Sequence[Answer]) -> Aggregate:
        if len({answer.uploads.kinds for answer in answers if any(answer.ran)}) > 1:
            raise unequal_uploads(self.replica)
        keep = self.method.keeps_uploads or bool(self.replica.mirrored)
        return Aggregate(self.number, answers, self.uplink, self._weights, keep)

    def view(self, aggregate: Aggregate) -> ServerRound:
        """The round as the method sees it, once its sums are complete."""
        for answer in aggregate.answers:
            self._losses[answer.ranks] = answer.losses
        loss = float(np.add.reduce(self._losses / len(self._losses)))
        everyone = aggregate.ran is self.uplink.everyone
        share = 1.0 if everyone else float(self._rows[aggregate.ran].sum()) / self._total
        return ServerRound(self.replica, self.number, aggregate, loss, share)

    def output(self, view: ServerRound) -> tuple[Floats, float]:
        """The model after `number` rounds, and its loss."""

        def checked() -> tuple[Floats, float]:
            x, loss = self.method.output(view)
            x = as_vector(x, (self.codec.dimension,), "the model")
            self.replica.require_finite(x)
            return x.copy() if x.flags.writeable else x, require_finite(loss, "the loss")

        return self.replica.call(checked, blame=self.method.output)

    def advance(self, view: ServerRound, aggregate: Aggregate) -> dict[str, Coded]:
        """Run the server's half, and return its broadcast. Raises OverflowError or MethodError."""
        self.intact, view.downlink = False, self.downlink
        with np.errstate(all="ignore"):
            hook = self.method.server
            if self.replica.call(hook, view) is not None and not view.coded:
                raise self.replica.explained(unread_result("Use server.broadcast"), hook)
            self.replica.run.state = view.state
            # The caller holds the round until the next is sent, and each vector may be large.
            aggregate.means, broadcast, view.decoded = _NONE, view.decoded, {}
            self.replica.advance(aggregate.ran, aggregate.vectors, broadcast)
        self.number, self.intact = self.number + 1, True
        return view.coded


def _deal(values: Iterator[Any], sends: list[bool]) -> list[Any]:
    """The next value for each client that sends, and None for the others."""
    taken = list(islice(values, count := sends.count(True)))
    wire.require(len(taken) == count, _MISCOUNTED)
    if count == len(sends):
        return taken
    given = iter(taken)
    return [next(given) if does else None for does in sends]
