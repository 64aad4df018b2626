"""A client process's side of the protocol: bytes in, bytes out, and no I/O."""

import hashlib
import logging
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import csr_arrays
from canita_client.data.partition import partition
from canita_client.disclosure import check_labels_are_classes, least_group, rows_hash
from canita_client.models import LinearModel, NetworkModel
from canita_client.objective.alignment import check_encoding, own_shape
from canita_client.objective.new_rows import conform_tests
from canita_client.objective.problem import Hosted
from canita_client.results.questions import ANSWERS, Respondent
from canita_client.results.scoring import Scorer
from canita_client.results.site_result import SiteResult
from canita_client.rounds.private import PrivateStates
from canita_client.rounds.worker import Worker
from canita_common import limits, linear_model, wire
from canita_common.arrays import Ints
from canita_common.compressors import is_plugin
from canita_common.errors import (
    CanitaError,
    InputError,
    MethodError,
    MethodOverflow,
    ProtocolError,
    RunError,
)
from canita_common.extensions import Extensions
from canita_common.methods import METHODS
from canita_common.plugins import is_reference
from canita_common.stubs import federation_pb2 as pb

log = logging.getLogger("canita.client")

_UNSHARED = "its own log has the reason, which is not sent because it may quote the data."


@dataclass(frozen=True)
class LocalData:
    """A process's data."""

    data: Dataset
    sizes: tuple[int, ...] = ()
    """Rows per rank, if the data is several clients' own rows one after another."""

    @cached_property
    def fingerprint(self) -> bytes:
        """Of the parsed values, so a file may be renamed, recompressed or re-encoded."""
        data, matrix = self.data, self.data.features
        text = data.labels.dtype.kind != "f"
        header = [data.layout, *map(str, (*matrix.shape, *self.sizes)), *data.names]
        header += [repr(data.levels)] if data.levels else []
        digest = hashlib.sha256("\0".join(header).encode())
        digest.update("\0".join(data.labels.tolist()).encode() if text else b"")
        for array in csr_arrays(matrix):
            digest.update(array.data)
        digest.update(b"" if text else data.labels.astype("<f8").tobytes())
        for name, values in ((b"weights", data.weights), (b"offsets", data.offsets)):
            if values is not None:
                digest.update(name + values.astype("<f8").tobytes())
        return digest.digest()[:16]

    @property
    def weight(self) -> float:
        """Of all rows, or 0 if they have no weights. It has the bits of the sum over sites."""
        if self.data.weights is None:
            return 0.0
        sites = np.split(self.data.weights, np.cumsum(self.sizes[:-1], dtype=int))
        return math.fsum(map(math.fsum, sites))

    def parts(self, setup: pb.Setup) -> list[Ints]:
        if self.sizes:
            return np.split(np.arange(self.data.rows), np.cumsum(self.sizes[:-1]))
        return partition(self.data.labels, setup.clients, setup.partition, setup.seed)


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
            self.worker = self.worker or self._start(_checked(message.restore.settings))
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
        own, terms.loss = self._extensions, terms.later_loss or terms.loss
        if terms.loss not in linear_model.LOSSES and terms.loss not in own.objectives:
            raise _unknown_code("--loss", terms.loss)
        if is_reference(terms.method) and terms.method not in own.methods:
            raise _unknown_code("--method", terms.method)
        if terms.method and terms.method not in (*METHODS, *own.methods):
            reason = f"it does not know the method {wire.printable(terms.method, 200)}."
            raise InputError(f"{reason} Install the server's release of canita.", shareable=reason)
        for flag, spec in (("--compressor", terms.compressor), ("--downlink", terms.downlink)):
            if is_plugin(spec) and spec not in own.compressors:
                raise _unknown_code(flag, spec)
        if terms.model and terms.model not in own.models:
            raise _unknown_code("--model", terms.model)
        if not terms.model:
            self._model = LinearModel()
        elif terms != self._terms:  # A client that only reconnects has built it already.
            self._model = NetworkModel(terms, own.models[terms.model], self._device)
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
            keeps_result=bool(self._keep),
            **self._model.describe(),
        )

    def _set_up(self, terms: pb.Terms, setup: pb.Setup) -> Respondent:
        data, shape = self.local_data.data, wire.unpack_shape(setup.shape)
        participation = setup.participation if setup.HasField("participation") else 1.0
        wire.require(len(setup.ranks) == max(1, self.shards), "it gave the wrong number of ranks")
        wire.require(max(setup.ranks) < setup.clients <= limits.MAX_CLIENTS, "a rank is impossible")
        wire.require(setup.total_rows >= data.rows and setup.seed < 2**63, "a count is impossible")
        wire.require(0 <= setup.l2 < math.inf and 0 < participation <= 1, "a setting is impossible")
        d = self._model.dimension(terms.loss, shape, setup)
        wire.require(d and shape.layout == data.layout, "the shape does not fit the data")
        classifies = terms.loss in linear_model.CLASSIFIERS
        wire.require(len(shape.classes) >= 2 * classifies, "the shape lacks classes")
        check_encoding(data, shape)
        self._check_weights(setup.total_weight, shape.offset is not None)
        sizes = [data.rows]
        if self.shards:
            parts = self.local_data.parts(setup)
            wire.require(len(parts) == setup.clients, "the number of clients does not fit the data")
            data = data.take(np.concatenate([parts[rank] for rank in setup.ranks]))
            sizes = [len(parts[rank]) for rank in setup.ranks]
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
        log.info(
            "training as rank %d%s of %d clients, on %s rows",
            setup.ranks[0],
            f" and {len(sizes) - 1} more" if len(sizes) > 1 else "",
            setup.clients,
            f"{data.rows:,}",
        )
        if modelled := linear_model.modelled_class(terms.loss, shape):
            log.info("the model gives the probability of %s", wire.printable(modelled, 200))
        return Respondent(problem, shape, data.dropped * (ranks[0] == 0), scorer, self._keep)

    def _check_weights(self, total_weight: float, has_offset: bool) -> None:
        data = self.local_data.data
        if (data.weights is not None and not total_weight) or (
            data.offsets is not None and not has_offset
        ):
            reason = "--weights and --offset need canita 0.2 or later, and the server has 0.1."
            raise InputError(f"{reason} Upgrade canita there.", shareable=reason)
        wire.require(wire.is_weight(total_weight), "the total weight is impossible")
        wire.require(has_offset == (data.offsets is not None), "the shape does not fit the data")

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
        with np.errstate(over="ignore", invalid="ignore"):
            ready = pb.Ready(smoothness=problem.smoothness().tolist(), rows=problem.sizes)
        if problem.row_weights is not None:
            ready.weights.extend(problem.totals.tolist())
        if not all(map(math.isfinite, ready.smoothness)):
            source = self.local_data.data.source
            raise InputError(
                f"the values in {source} are too large to square. Rescale them.",
                shareable="its values are too large to square.",
            )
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


def _checked(settings: pb.Settings) -> pb.Settings:
    positive = (settings.smoothness, settings.step_scale, settings.local_steps)
    sound = all(0 < number < math.inf for number in positive) and 0 <= settings.lr < math.inf
    wire.require(sound and settings.omega >= 0, "a setting is impossible")
    return settings


def _unknown_code(flag: str, name: str) -> InputError:
    shown = wire.printable(name, 200)
    return InputError(
        f"the server trains with {flag} {shown}, and a client runs only code named in its own "
        f"options. If you trust that code, install it here and start with {flag} {shown}.",
        shareable=f"it was not started with {flag} {shown}.",
    )
