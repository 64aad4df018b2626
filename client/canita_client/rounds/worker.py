"""Turns a round's request into the hosted clients' reply."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from canita_client.objective.problem import Hosted
from canita_client.rounds.batches import Batches
from canita_client.rounds.client_round import ClientRound
from canita_client.rounds.gradients import Gradients, LinearGradients
from canita_client.rounds.private import PrivateStates
from canita_common import wire
from canita_common.arrays import Floats
from canita_common.extensions import Extensions
from canita_common.rounds.downlink import Downlink
from canita_common.rounds.messages import Messages
from canita_common.rounds.released import Planned, ReleasedMessages
from canita_common.rounds.replica import Replica, make_setup, unread_result
from canita_common.rounds.uplink import COMPRESSED, FLOAT32, Uplink, Uploads, unequal_uploads
from canita_common.stubs import federation_pb2 as pb


class Worker:
    def __init__(
        self,
        problem: Hosted,
        terms: pb.Terms,
        setup: pb.Setup,
        settings: pb.Settings,
        extensions: Extensions,
        private: PrivateStates,
    ) -> None:
        d, self._ranks = problem.dimension, list(setup.ranks)
        method = extensions.method(terms.method) if terms.method else Planned()
        codec = extensions.codec(terms.compressor, d, problem.shapes)
        run = make_setup(setup, settings, codec, problem.outputs)
        self.replica = Replica(terms.method, method, settings.params, run, np.array(self._ranks))
        self._uplink = Uplink(self.replica, codec)
        down = extensions.codec(terms.downlink, d, problem.shapes) if terms.downlink else None
        downlink = Downlink(self.replica, down)
        self.messages = (Messages if terms.method else ReleasedMessages)(self.replica, downlink)
        self._gradients = self._make_gradients(problem, terms)
        self._batches, self._private = Batches(setup.seed, settings), private
        self._paced = settings.paced
        self._together = self._groups(problem.sizes)
        # The last round, which is finished when the next one's broadcast arrives.
        self._number = -1
        self._ran = self._uplink.everyone
        self._sent: list[Floats] = []
        self._losses: list[float] = []
        self._uploads = Uploads()
        self._restarted = False
        self._extra_gradient_rows: list[int] = []

    def _make_gradients(self, problem: Any, terms: pb.Terms) -> Gradients:
        return LinearGradients(problem, self.replica.method.weighted_by_rows)

    def _groups(self, sizes: list[int]) -> list[range] | None:
        """The clients that can share a call of the method, or None if each needs its own."""
        method, run = self.replica.method, self.replica.run
        if not method.batched or (method.sampling == "unscaled" and run.participation < 1):
            return None
        runs = groupby(range(len(sizes)), lambda i: self._batches.steps(sizes[i]))
        return [range(group[0], group[-1] + 1) for group in (list(each) for _, each in runs)]

    def restore(self, state: pb.Restore) -> None:
        self.messages.read_restore(state)
        self._number, self._sent = -1, []

    def answer(self, request: pb.Round) -> bool:
        """Work out `reply`, unless the round was answered before. Raises OverflowError."""
        number, first, replica = request.number, self._number < 0, self.replica
        if number <= self._number:
            return False
        wire.require(first or number == self._number + 1, "a round was skipped")
        with np.errstate(all="ignore"):
            if (broadcast := self.messages.read_round(request, first)) is not None:
                replica.advance(self._ran, self._sent, broadcast)
            self._number, self._sent, self._uploads = number, [], Uploads()
            self._ran, self._restarted = self._uplink.everyone[:0], False
            self._extra_gradient_rows = [0] * len(self._ranks)
            self._measure(exact=request.loss_only or request.exact_loss or not number)
            if not request.loss_only:
                self._run_clients()
        return True

    def reply(self, start: int = 0, stop: int | None = None) -> pb.Reply:
        """For the hosted clients in this range of positions, or else for all."""
        uploads, ran = self._uploads, len(self._ran)
        reply = pb.Reply()
        reply.number = self._number
        reply.losses.extend(self._losses[start:stop])
        if stop is not None:
            uploads = uploads.of(start, stop)
            ran = ran == len(self._ranks) or any(start <= i < stop for i in self._ran.tolist())
        if self._restarted:
            reply.restarted = True
        if any(extra := self._extra_gradient_rows[start:stop]):
            reply.extra_gradient_rows.extend(extra)
        if ran:
            self.messages.write_reply(reply, uploads)
            if not self._paced:
                reply.vectors.extend(uploads.flat(COMPRESSED + FLOAT32))
        return reply

    def fetch(self, request: pb.Fetch) -> pb.FetchReply:
        known = request.number == self._number and request.rank in self._ranks
        wire.require(known, "it asked for vectors that this client does not have")
        position = self._ranks.index(request.rank)
        vectors = self._uploads.of(position, position + 1).flat(COMPRESSED + FLOAT32)
        return pb.FetchReply(number=request.number, rank=request.rank, vectors=vectors)

    def _measure(self, exact: bool) -> None:
        replica, gradients, batch = self.replica, self._gradients, None
        if self._batches.size:
            gradients.forget()
            if not exact:
                batch = self._batches.of_round(
                    self._number, replica.ranks, gradients.sizes.tolist()
                )
        losses = gradients.measure(replica.point(), batch, vars(replica.shared).values())
        self._losses = losses.tolist()
        if not math.isfinite(sum(self._losses)):
            raise OverflowError("the loss is no longer finite")
        if self._batches.size and exact:
            gradients.forget()

    def _run_clients(self) -> None:
        replica, number, initial = self.replica, self._number, self.replica.run.private
        self._ran = self._uplink.runners(number)
        self._restarted = bool(vars(initial)) and self._private.begin(number, self._ranks)
        uploads, sent = None, []
        for group in self._together or [range(i, i + 1) for i in self._ran.tolist()]:
            client = self._run_group(group)
            kinds = client.uploads.kinds
            uploads = uploads or Uploads(kinds, [[None] * len(self._ranks) for _ in kinds])
            if kinds != uploads.kinds:
                raise unequal_uploads(replica)
            for entries, own in zip(uploads.entries, client.uploads.entries, strict=True):
                entries[group.start : group.stop] = own
            if extra := client.extra_gradient_rows():
                self._extra_gradient_rows[group.start : group.stop] = extra
            if replica.mirrored:
                sent.append(client.sent)
        self._uploads = uploads or Uploads()
        self._sent = sent[0] if len(sent) == 1 else list(map(np.vstack, zip(*sent, strict=True)))

    def _run_group(self, group: range) -> ClientRound:
        replica, hook, rank = self.replica, self.replica.method.client, self._ranks[group.start]
        private = replica.call(self._private.of, rank, replica.run.private, blame=hook)
        client = ClientRound(
            replica, self._number, group, self._uplink, self._gradients, self._batches, private
        )
        if replica.call(hook, client) is not None and not client.uploads.kinds:
            raise replica.explained(unread_result("Use client.send"), hook)
        return client
