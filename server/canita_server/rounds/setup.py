"""The exchange before the first round, which yields L and from it the method's constants."""

import logging
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from canita_common import linear_model, wire
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_common.methods import Method
from canita_common.methods.interface import Setup
from canita_common.network.buffers import Buffers
from canita_common.rounds.downlink import Downlink
from canita_common.rounds.messages import Messages
from canita_common.rounds.released import ReleasedMessages
from canita_common.rounds.replica import Replica, make_setup
from canita_common.rounds.uplink import sampled_omega
from canita_common.shape import Shape, look_alikes
from canita_common.stubs import federation_pb2 as pb
from canita_server.compatibility import Unfit, flag
from canita_server.membership.admission import Admission
from canita_server.membership.peers import Federation, Peer, Stage, form_federation
from canita_server.options import Options, Policy
from canita_server.traffic.outbox import Outbox
from canita_server.training.network import NetworkTraining
from canita_server.training.state import Training

log = logging.getLogger("canita.server")

_DEFAULT_LOCAL_STEPS = 10
_PACED, _LEAST_PACED = 2**22, 1024
"""From so many clients × parameters, and parameters, vectors are fetched a few at a time."""


class SetupExchange:
    """Nothing is bound until it is complete: if a client leaves, the places are dealt again."""

    def __init__(self, admission: Admission, options: Options, outbox: Outbox, now: float) -> None:
        self._admission, self._peers, self._options = admission, list(admission.members), options
        self.federation = form_federation(self._peers, options)
        self._constants = np.zeros(options.clients)
        for peer in self._peers:
            outbox.send_by_rank(peer, lambda own: (self.federation.setup(options, own, True), 0))
            admission.asked(peer, now)
            peer.setups_owed += 1

    def stands(self) -> bool:
        """Whether all its peers are still members. If not, it is called off for the rest."""
        if all(peer in self._admission.members for peer in self._peers):
            return True
        for peer in self._peers:
            self._admission.stop_awaiting(peer, Stage.WAITING)
        return False

    def take(self, peer: Peer, ready: pb.Ready) -> None:
        count, total = len(peer.ranks), self.federation.total_rows
        wire.require(len(ready.smoothness) == len(ready.rows) == count, "its Ready is incomplete")
        wire.require(all(0 <= s < math.inf for s in ready.smoothness), "its Lᵢ is impossible")
        wire.require(all(0 < rows <= total for rows in ready.rows), "its rows are impossible")
        weights = ready.weights or [0.0] * count
        possible = len(weights) == count and all(map(wire.is_weight, weights))
        wire.require(possible, "its weights are impossible")
        if self.federation.network and 0 in peer.ranks:
            self.federation.network = self.federation.network.with_weights(ready.first_weights)
        self._constants[peer.ranks] = ready.smoothness
        for rank, rows, weight in zip(peer.ranks, ready.rows, weights, strict=True):
            place = self.federation.places[rank]
            place.rows, place.weight = rows, weight

    def smoothness(self, method: Method) -> float:
        """L = max Lᵢ, unless the options override it."""
        options, constants = self._options, self._constants
        if options.model and options.lr:  # A network has no L, so the step stands in for 1/L.
            return options.smoothness or 1 / options.lr
        if method.weighted_by_rows:  # From the constant of fᵢ to that of the client's own mean.
            weights = self.federation.weights()
            constants = (constants - options.l2) * (weights.mean() / weights) + options.l2
        smoothness = options.smoothness or float(constants.max())
        if not 1e-200 < smoothness < 1e200:
            raise InputError(
                f"the smoothness constant is {smoothness:g}, so no step size follows from it. "
                "Check that the features are not all zero, and rescale them."
            )
        return smoothness


def begin_training(
    options: Options, policy: Policy, federation: Federation, smoothness: float, code: Extensions
) -> Training:
    method, d, n = code.method(options.method), federation.dimension, options.clients
    network, rows = federation.network, federation.rows()
    shapes = network.architecture.shapes if network else ()
    codec = code.codec(options.uplink, d, shapes)
    omega = codec.omega if options.omega is None else options.omega
    if omega is not None and method.sampling == "scaled":
        omega = sampled_omega(omega, options.participation)
    epochs = options.local_epochs or int(bool(options.batch_size) and not options.local_steps)
    per_epoch = math.ceil(rows.max() / options.batch_size) if options.batch_size else 1
    steps = epochs * per_epoch or options.local_steps or _DEFAULT_LOCAL_STEPS
    keeps_vectors = method.keeps_uploads or type(method).mirror is not Method.mirror
    may_pace = not (keeps_vectors or options.fits_first_release or policy.straggler_timeout)
    settings = pb.Settings(
        smoothness=smoothness,
        omega=math.inf if omega is None else omega,
        step_scale=options.step_scale,
        lr=options.lr,
        params=options.param,
        local_steps=steps if method.takes_local_steps else 1,
        local_epochs=epochs * method.takes_local_steps,
        batch_size=options.batch_size,
        paced=may_pace and d >= _LEAST_PACED and n * d > _PACED,
        unbounded_curvature=options.loss in linear_model.UNBOUNDED_CURVATURE,
    )
    problem = federation.setup(options, np.zeros(0, np.int64), survey=False).setup
    outputs = linear_model.outputs(options.loss, federation.shape)
    run = make_setup(problem, settings, codec, outputs, _WatchedSetup)
    replica = Replica(options.method, method, options.param, run, np.arange(n))
    _check_steps_are_used(options, vars(run).get("read", set()))
    log.info(
        "%s with %s on %s rows: d = %s, %s, %s",
        options.method,
        codec.spec,
        f"{federation.total_rows:,}",
        f"{d:,}",
        f"the network {options.model}" if network else f"L = {smoothness:.6g}",
        f"a = {run.contraction:.4g}" if omega is None else f"ω = {omega:.4g}",
    )
    _describe_terms(options, federation.shape)
    downlink = Downlink(
        replica, code.codec(options.downlink, d, shapes) if options.downlink else None
    )
    messages = (ReleasedMessages if options.fits_first_release else Messages)(replica, downlink)
    if network:
        if method.assumes_convexity:
            run.warnings.append(
                f"the proof of {options.method} needs a convex loss, so it does not apply to a "
                "network. --auto chooses a method that suits one."
            )
        buffers = Buffers(network.architecture, network.rounded)
        return NetworkTraining(messages, codec, settings, federation.weights(), buffers)
    weights = federation.weights() if method.weighted_by_rows else None
    return Training(messages, codec, settings, weights)


def _describe_terms(options: Options, shape: Shape) -> None:
    if modelled := linear_model.modelled_class(options.loss, shape):
        log.info("modelling the probability of %s", wire.printable(modelled, 200))
    if shape.has_categories:
        log.info(
            "columns that are categories, with a term for each level but the first: %d",
            sum(bool(column.levels) for column in shape.encoding),
        )
        if not (options.intercept or options.model):
            log.warning("without --intercept, the first level of each category scores 0")
        for title, column in zip(shape.titles, shape.encoding, strict=True):
            if look_alikes(column.levels):
                log.warning(
                    "warning: two levels of %r differ only in punctuation. Check that every site "
                    "spells them the same way.",
                    title,
                )


class _WatchedSetup(Setup):
    """Notes whether a method reads the options that set its step."""

    def __getattribute__(self, name: str) -> Any:
        if name in ("lr", "step_scale"):
            vars(self).setdefault("read", set()).add(name)
        return super().__getattribute__(name)


def _check_steps_are_used(options: Options, read: Collection[str]) -> None:
    name = "lr" if options.lr else "step_scale"
    if name not in read and (options.lr or options.step_scale != 1):
        raise Unfit(
            f"{options.method} cannot use {flag(name)}, because its setup never reads run.{name}",
            "Leave it out, or take the step as run.lr or run.step_scale / run.smoothness",
        )
