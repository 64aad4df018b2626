"""A client process's side of the protocol: bytes in, bytes out, and no I/O."""

import logging
import secrets
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from canita_client import joining
from canita_client.disclosure import check_labels_are_classes, least_group, rows_hash
from canita_client.local_data import LocalData
from canita_client.models import LinearModel, NetworkModel
from canita_client.objective.alignment import own_shape
from canita_client.objective.new_rows import conform_tests
from canita_client.objective.problem import Hosted
from canita_client.results.questions import ANSWERS, Respondent
from canita_client.results.scoring import Scorer
from canita_client.results.site_result import SiteResult
from canita_client.rounds.private import PrivateStates
from canita_client.rounds.worker import Worker
from canita_common import wire
from canita_common.errors import (
    CanitaError,
    InputError,
    MethodError,
    MethodOverflow,
    ProtocolError,
    RunError,
)
from canita_common.extensions import Extensions
from canita_common.stubs import federation_pb2 as pb

log = logging.getLogger("canita.client")

_UNSHARED = "its own log has the reason, which is not sent because it may quote the data."


class Participant:
    """Feed it every server message. The server can give back all but a method's private state."""

    def __init__(
        self,
        local_data: LocalData,
        name: str,
        shards: int = 0,
        extensions: Extensions | None = None,
        *,
        local: bool = True,
        disclose_labels: bool = False,
        min_rows: int | None = None,
        keep: Callable[[SiteResult], None] | None = None,
        device: str = "cpu",
    ) -> None:
        """With `shards`, the data is the whole set and this process hosts that many clients.

        `local` says that the server has the data too, so that errors may quote it. `keep` stores
        the run's result, or raises CanitaError. `device` is where torch runs a network.
        """
        self.local_data, self.name, self.shards = local_data, name, shards
        self._local, self._disclose_labels = local, disclose_labels
        self._least_group, self._keep = 1 if local else least_group(min_rows), keep
        self.finished = False
        self.trained = False
        """Whether the server has said that the model is complete. If this site keeps the result, it
        has that too."""
        self.scored = False
        """Whether the server has asked about the test rows."""
        self.error: CanitaError | None = None
        """Set when this process should stop trying."""
        self.worker: Worker | None = None
        self._extensions = extensions or Extensions()
        self._instance = secrets.randbits(64) | 1
        self._terms: pb.Terms | None = None
        self._assigned: tuple[pb.Setup, Respondent] | None = None
        self._model: LinearModel | NetworkModel = LinearModel()
        self._device = device
        self._private = PrivateStates()

    def receive(self, data: bytes) -> bytes | None:
        """Return the answer to a message, if it needs one."""
        answer = self.respond(data)
        return None if answer is None else answer.SerializeToString()

    def respond(self, message: pb.ServerMessage | bytes) -> pb.ClientMessage | None:
        try:
            if isinstance(message, bytes):
                message = wire.parse(pb.ServerMessage, message)
            answer = self._handle(message)
        except OverflowError as error:
            self.error = RunError(f"the run diverged: {error}. See the server's log.")
            harmless = self._local or isinstance(error, MethodOverflow)
            reason = str(error) if harmless else "a client's numbers overflowed"
            answer = pb.ClientMessage(failure=pb.Failure(reason=reason, diverged=True))
        except CanitaError as error:
            self.error = error
            if isinstance(error, ProtocolError):
                reason = f"the server broke the protocol: {error}."
                self.error = RunError(reason, shareable=reason)
            reason = str(self.error) if self._local else self.error.shareable or _UNSHARED
            failure = pb.Failure(reason=reason, method_failed=isinstance(error, MethodError))
            answer = pb.ClientMessage(failure=failure)
        return answer

    def _handle(self, message: pb.ServerMessage) -> pb.ClientMessage | None:
        kind = message.WhichOneof("kind")
        if kind == "round" and self.worker:
            answered = self.worker.answer(message.round)
            return self._reply(self.worker) if answered else None
        if kind == "fetch" and self.worker:
            return pb.ClientMessage(fetched=self.worker.fetch(message.fetch))
        if kind == "terms":
            return pb.ClientMessage(join=self._join(message.terms))
        if kind == "setup" and self._terms:
            self._assigned = message.setup, self._set_up(self._terms, message.setup)
            problem = self._assigned[1].problem
            # A method that is named needs the settings of Restore, and a Plan needs none.
            self.worker = None if self._terms.method else self._start(pb.Settings())
            return self._survey(problem, message.setup) if message.setup.survey else None
        if kind in ANSWERS and self._assigned:
            return self._answer(self._assigned[1], kind, getattr(message, kind))
        if kind == "restore" and self._assigned:
            self.trained = False  # The run has been extended.
            if self.worker is None:
                joining.check_settings(message.restore.settings)
                self.worker = self._start(message.restore.settings)
            self.worker.restore(message.restore)
        elif kind == "first_weights" and self._assigned:
            self._model.start_from(message.first_weights.data)
        elif kind == "finish":
            self._finish(message.finish)
        else:
            raise ProtocolError(f"it sent {kind or 'an unknown message'} out of turn")
        return None

    def _reply(self, worker: Worker) -> pb.ClientMessage:
        return pb.ClientMessage(reply=worker.reply())

    def _join(self, terms: pb.Terms) -> pb.Join:
        wire.check_version(terms.protocol_version)
        terms.loss = terms.later_loss or terms.loss
        joining.check_code(terms, self._extensions)
        if not terms.model:
            self._model = LinearModel()
        elif terms != self._terms:  # A client that only reconnects has built it already.
            self._model = NetworkModel(terms, self._extensions.models[terms.model], self._device)
        self._terms, self._assigned, self.worker = terms, None, None
        data = self.local_data.data
        shape = own_shape(data, terms.loss)
        if not (self._disclose_labels or self._local):
            check_labels_are_classes(data, terms.loss)
        return pb.Join(
            protocol_version=wire.PROTOCOL_VERSION,
            name=self.name,
            instance=self._instance,
            shards=self.shards,
            fingerprint=self.local_data.fingerprint,
            rows=data.rows,
            shape=wire.pack_shape(shape),
            revision=wire.REVISION,
            rows_hash=0 if self.shards else rows_hash(data),
            sites=data.sites,
            weight=self.local_data.weight,
            has_test_rows=bool(data.tests),
            test_hash=self.local_data.test_hash,
            keeps_result=bool(self._keep),
            **self._model.describe(),
        )

    def _set_up(self, terms: pb.Terms, setup: pb.Setup) -> Respondent:
        data, shape = self.local_data.data, wire.unpack_shape(setup.shape)
        joining.check_setup(setup, shape, terms.loss, data, self.shards)
        wire.require(self._model.dimension(terms.loss, shape, setup), "the shape has no terms")
        sizes = [data.rows]
        if self.shards:
            data, sizes = joining.hosted_rows(self.local_data, setup)
        objective = self._extensions.objectives.get(terms.loss)
        make = partial(
            self._model.problem, objective, shape=shape, loss=terms.loss, intercept=setup.intercept
        )
        weight = setup.clients / (setup.total_weight or setup.total_rows)
        problem, scorer = make(data, sizes, weight=weight, l2=setup.l2), None
        ranks, sharers = (setup.ranks, setup.clients) if self.shards else ([0], 1)
        if (whole := self.local_data.data).tests:
            # A local run has checked them already, and said what it found.
            tests = whole.tests if self._local else conform_tests(whole, shape, terms.loss)
            scorer = Scorer(
                *(tests, ranks, sharers, shape),
                lambda test: make(test, [test.rows], weight=1.0, l2=0.0),
                self._least_group,
            )
        joining.announce(setup, shape, terms.loss, data.rows)
        return Respondent(problem, shape, data.dropped * (ranks[0] == 0), scorer, self._keep)

    def _start(self, settings: pb.Settings) -> Worker:
        assert self._terms is not None
        assert self._assigned is not None
        setup, problem = self._assigned[0], self._assigned[1].problem
        worker = self._model.worker
        return worker(problem, self._terms, setup, settings, self._extensions, self._private)

    def _answer(self, respondent: Respondent, kind: str, check: pb.Check) -> pb.ClientMessage:
        d = respondent.problem.dimension
        if check.held:
            x: Any = self.worker.messages.points().get(check.held) if self.worker else None
            wire.require(np.shape(x) == (d,), "the check names an unknown point")
        else:
            x = wire.unpack_floats(check.x, "<f8", d)
        self._model.prepare(check, self.worker)
        payloads, answer = respondent.answer(kind, x, check.request), pb.ClientMessage()
        getattr(answer, ANSWERS[kind]).MergeFrom(
            pb.CheckReply(number=check.number, payloads=payloads)
        )
        self.scored |= kind == "score"
        self.trained |= kind == "result" if self._keep else kind != "score"
        return answer

    def _survey(self, problem: Hosted, setup: pb.Setup) -> pb.ClientMessage:
        ready = joining.survey(problem, self.local_data.data.source)
        if setup.wants_weights:
            ready.first_weights = self._model.first_weights()
        return pb.ClientMessage(ready=ready)

    def _finish(self, finish: pb.Finish) -> None:
        reason = wire.printable(finish.reason)
        if finish.verdict == pb.VERDICT_FINISHED:
            self.finished = True
        elif finish.verdict == pb.VERDICT_SUSPENDED:
            log.warning("the server stopped: %s", reason)
        elif finish.verdict == pb.VERDICT_REFUSED:
            self.error = InputError(f"the server refused this client: {reason}")
        else:
            self.error = RunError(f"the server ended this client's run: {reason}")
