"""Who holds which rank, and who may take a rank that has fallen vacant."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from canita_common import limits, linear_model, wire
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.network import weights
from canita_common.network.architecture import Architecture
from canita_common.shape import Shape
from canita_common.stubs import federation_pb2 as pb
from canita_server.membership.network import Network, agree_on_network
from canita_server.membership.schema import agree
from canita_server.options import Options
from canita_server.training.aggregate import Answer


class Stage(Enum):
    GREETED = auto()  # has the terms, and owes Join
    WAITING = auto()  # has joined, and has no ranks yet
    PROBED = auto()  # was sent the terms again, to see if it is still there, and owes Join
    ASKED = auto()  # owes Ready or a Reply
    ANSWERED = auto()
    LATE = auto()  # still owes a round that went on without it


@dataclass(frozen=True)
class JoinRequest:
    """A Join that has passed the checks. federation.proto defines the fields."""

    name: str
    instance: int
    shards: int
    fingerprint: str
    rows: int
    shape: Shape
    rows_hash: int
    revision: int
    sites: tuple[str, ...]
    weight: float
    has_test_rows: bool
    test_hash: int
    keeps_result: bool
    network: Network | None

    @property
    def count(self) -> int:
        return max(1, self.shards)

    @classmethod
    def check(cls, join: pb.Join, options: Options) -> "JoinRequest":
        wire.check_version(join.protocol_version)
        wire.require(len(join.name) <= limits.MAX_NAME_LENGTH, "its name is too long")
        wire.require(len(join.fingerprint) == 16 and join.instance, "its Join is incomplete")
        wire.require(0 < join.rows < 2**40, "its number of rows is impossible")
        wire.require(wire.is_weight(join.weight), "the weight of its rows is impossible")
        shape, n = wire.unpack_shape(join.shape), options.clients
        classifies = options.loss in linear_model.CLASSIFIERS
        wire.require(bool(shape.classes) == classifies, "its classes do not fit the loss")
        if not join.revision and options.loss in linear_model.LATER_LOSSES:
            raise InputError(_too_old("the client", f"--loss {options.loss}"))
        if not (join.revision or options.fits_first_release):
            raise InputError(
                _too_old("the client", "--method, --model, --downlink or --batch-size")
            )
        network = None
        if options.model:
            rounded = weights.is_rounded(options.downlink)
            network = Network(Architecture.unpack(join.tensors), join.first_hash, rounded)
        _dimension(options, shape, network)
        if join.shards > n:
            raise InputError(f"--count {join.shards} is more than the run's --clients {n}.")
        if join.shards and join.rows < n:
            raise InputError(
                f"there are more clients ({n:,}) than rows ({join.rows:,}). Lower --clients."
            )
        wire.require(len(join.sites) in (0, n), "its sites do not match the clients")
        return cls(
            name=wire.printable(join.name) or "unnamed",
            instance=join.instance,
            shards=join.shards,
            fingerprint=join.fingerprint.hex(),
            rows=join.rows,
            shape=shape,
            rows_hash=join.rows_hash,
            revision=join.revision,
            sites=tuple(wire.printable(site, 120) for site in join.sites),
            weight=join.weight,
            has_test_rows=join.has_test_rows,
            test_hash=join.test_hash,
            keeps_result=join.keeps_result,
            network=network,
        )


@dataclass(eq=False)
class Peer:
    """One stream."""

    certificate: str
    """The name in its certificate; empty in plaintext."""
    address: str
    since: float
    """When it entered its stage."""
    stage: Stage = Stage.GREETED
    joined: JoinRequest | None = None
    ranks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    asked: int = -1
    """The last round that it was sent."""
    answer: Answer | None = None
    fetching: set[int] = field(default_factory=set)
    """The ranks whose vectors it has been asked to hand over."""
    answers: int = 0
    """How many it has given, to anything. A count that rises shows that it is alive."""
    setups_owed: int = 0
    """The Ready messages that it owes."""
    rivals: dict["Peer", int] = field(default_factory=dict)
    """The members whose places this one waits for, each with its `answers` when the wait began."""

    @property
    def clients(self) -> int:
        """How many it hosts, as far as is known."""
        return self.joined.count if self.joined else 1

    @property
    def owes_answer(self) -> bool:
        return self.stage in (Stage.PROBED, Stage.ASKED, Stage.LATE)

    @property
    def request(self) -> JoinRequest:
        assert self.joined is not None
        return self.joined

    @property
    def name(self) -> str:
        own = self.joined.name if self.joined else self.address
        return f"{self.certificate} ({own})" if self.certificate else own

    @property
    def label(self) -> str:
        return f"{self.name} at {self.address}" if self.joined else self.name

    def matches(self, other: "Peer") -> bool:
        """Whether the two could take the same places."""
        same_data = self.request.fingerprint == other.request.fingerprint
        return same_data and self.certificate == other.certificate


@dataclass
class Place:
    """What belongs to one rank, whichever process holds it."""

    name: str
    certificate: str
    fingerprint: str
    rows: int = 0
    """Known once the client has sent Ready."""
    weight: float = 0.0
    """Of those rows, or 0 if they have no weights."""
    has_test_rows: bool = False
    keeps_result: bool = False
    test_hash: int = 0


@dataclass
class Federation:
    """What was settled when the last client joined. Every later client must fit it."""

    places: list[Place]
    sharded: bool
    total_rows: int
    shape: Shape
    dimension: int
    files: tuple[str, ...] = ()
    """By rank, the files that a sharded data set was put together from, if any."""
    total_weight: float = 0.0
    """Of all rows, or 0 if none has a weight."""
    network: Network | None = None
    has_curve: bool = False
    """Whether test rows are scored during the run, and so must stay the same."""

    @property
    def site_names(self) -> Sequence[str]:
        """By rank, what a user calls each client's rows. Shards of one file have no names."""
        return self.files if self.sharded else [place.name for place in self.places]

    def rows(self) -> Ints:
        return np.array([place.rows for place in self.places])

    def weights(self) -> Floats:
        """By rank, the sum of the rows' weights, with 1 for a row that has none."""
        return np.array([place.weight or place.rows for place in self.places], np.float64)

    def seat(self, peer: Peer) -> None:
        """Note its test rows and whether it keeps the result. Its predecessor may have differed."""
        for place in (self.places[rank] for rank in peer.ranks):
            place.has_test_rows = peer.request.has_test_rows
            place.test_hash = peer.request.test_hash
            place.keeps_result = peer.request.keeps_result

    def setup(self, options: Options, ranks: Ints, survey: bool) -> pb.ServerMessage:
        setup = pb.Setup(
            ranks=ranks.tolist(),
            clients=options.clients,
            total_rows=self.total_rows,
            total_weight=self.total_weight,
            shape=wire.pack_shape(self.shape),
            seed=options.seed,
            l2=options.l2,
            intercept=options.intercept,
            partition=options.partition if self.sharded else "",
            participation=None if options.participation == 1 else options.participation,
            survey=survey,
            wants_weights=bool(survey and self.network and 0 in ranks),
        )
        return pb.ServerMessage(setup=setup)

    def first_weights_for(self, peer: Peer) -> pb.ServerMessage | None:
        """A network's, unless the peer drew the same."""
        agreed, own = self.network, peer.request.network
        if agreed and own and own.first_hash != agreed.first_hash:
            return pb.ServerMessage(first_weights=pb.FirstWeights(data=agreed.first_weights))
        return None

    @cached_property
    def _ranks(self) -> dict[str, dict[str, list[int]]]:
        """By certificate, then by the fingerprint of the data."""
        ranks: dict[str, dict[str, list[int]]] = {}
        for rank, place in enumerate(self.places):
            ranks.setdefault(place.certificate, {}).setdefault(place.fingerprint, []).append(rank)
        return ranks

    def eligible(self, peer: Peer, full: bool) -> list[int]:
        """The ranks that a latecomer could take, those that had its name first.

        The latecomer may be anyone, so a refusal says nothing about the members.
        """
        request = peer.request
        own = self._ranks.get(peer.certificate, {})
        same = own.get(request.fingerprint, [])
        fitting = same
        if self.has_curve:
            fitting = [rank for rank in same if self.places[rank].test_hash == request.test_hash]
        if bool(request.shards) != self.sharded:
            fault = _shard_mismatch(self.sharded)
        elif not own:
            who = (
                f"the certificate '{peer.certificate}'" if peer.certificate else "plaintext clients"
            )
            fault = (
                f"this run has no place for {who}: each place is bound to the certificate that "
                "it began with. Use that certificate."
            )
        elif not request.revision and (need := _later_need([self.shape], self.total_weight)):
            fault = _too_old("the client", need)
        elif not same:
            fault = (
                f"its data ({request.rows:,} rows) differs from the data that this run began with. "
                "Use the same data, or start a new run."
            )
        elif self.network and request.network and (misfit := self.network.misfit(request.network)):
            fault = misfit
        elif len(same) < request.count:
            fault = f"its certificate holds {len(same)} place(s). Lower --count."
        elif len(fitting) < request.count:
            fault = (
                "its test rows differ from those that this run began with, so the curve of "
                "--test-every would join two. Give the same --test or --holdout as then, or none "
                "if it had none. To score other rows, use canita evaluate."
            )
        else:
            return sorted(fitting, key=lambda rank: self.places[rank].name != peer.name)
        raise InputError(
            "the run is full, and this client cannot replace a member: " * full + fault
        )


def check_newcomer(peer: Peer, others: Collection[Peer]) -> None:
    """Before the run begins: does a peer fit those that joined before it?"""
    request, first = peer.request, next(iter(others), peer).request
    if bool(request.shards) != bool(first.shards):
        raise InputError(_shard_mismatch(not request.shards))
    if request.shards and request.fingerprint != first.fingerprint:
        _check_revisions([peer, *others])
        raise InputError(
            "its data differs from that of the other clients. With --shard every client needs "
            "the same whole data set, read with the same options; leave --shard out if each has "
            "its own rows."
        )


def doubled_rows(peers: Iterable[Peer]) -> list[str]:
    """A warning for each site whose own rows are those of another."""
    first: dict[int | str, Peer] = {}
    warnings = []
    for peer in (peer for peer in peers if not peer.request.shards):
        keys = (peer.request.rows_hash or peer.request.fingerprint, peer.request.fingerprint)
        earlier = [first.setdefault(key, peer) for key in keys]
        if twin := next((other for other in earlier if other is not peer), None):
            warnings.append(
                f"{twin.label} and {peer.label} gave the same rows, which therefore count twice. "
                "If they hold one whole data set between them, start both with --shard."
            )
    return warnings


def form_federation(peers: Iterable[Peer], options: Options) -> Federation:
    """Rank the clients by who they are, never by who came first, and agree on the shape."""
    ranked = sorted(
        peers,
        key=lambda p: (_natural(p.certificate), _natural(p.request.name), p.request.fingerprint),
    )
    distinct = len({peer.name for peer in ranked}) == len(ranked)
    offers = [(peer.name if distinct else peer.label, peer.request.shape) for peer in ranked]
    _check_revisions(ranked)
    shape = agree(offers, options.loss)
    names = (name for name, _ in offers)
    network = agree_on_network(list(zip(names, (p.request.network for p in ranked), strict=True)))
    dimension = _dimension(options, shape, network)
    if not dimension:
        raise InputError("the data has labels but no features. Check the file, and --ignore.")
    places: list[Place] = []
    for peer in ranked:
        request = peer.request
        if 8 * dimension * (request.count + 2) >= limits.MAX_MESSAGE_BYTES:
            raise InputError(
                f"the state of {request.count:,} clients with {dimension:,} parameters does not "
                "fit in one message. Spread them over more processes (--workers or --count)."
            )
        peer.ranks = np.arange(len(places), len(places) + request.count)
        places += [Place(peer.name, peer.certificate, request.fingerprint) for _ in peer.ranks]
    sharded = bool(ranked[0].request.shards)
    sets = [peer.request for peer in (ranked[:1] if sharded else ranked)]  # Each data set once.
    rows, weight = sum(each.rows for each in sets), 0.0
    if any(each.weight for each in sets):
        weight = math.fsum(each.weight or each.rows for each in sets)
    federation = Federation(places, sharded, rows, shape, dimension, sets[0].sites, weight, network)
    federation.has_curve = bool(options.test_every) and any(p.request.has_test_rows for p in ranked)
    for peer in ranked:
        federation.seat(peer)
    return federation


def _dimension(options: Options, shape: Shape, network: Network | None) -> int:
    """Raises InputError if the server could not hold a linear model of that size."""
    if network:
        return network.architecture.dimension
    # The format of canita 0.1 brings every client's vectors to the server at once.
    at_once = options.clients if options.fits_first_release else 1
    return linear_model.dimension(options.loss, shape, options.intercept, at_once)


def _natural(name: str) -> list[str | int]:
    """Sorts client-2 before client-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]


def _check_revisions(peers: Sequence[Peer]) -> None:
    requests = [peer.request for peer in peers]
    need = _later_need([each.shape for each in requests], sum(each.weight for each in requests))
    for peer in peers:
        if need and not peer.request.revision:
            raise InputError(_too_old(f"client {peer.name}", need))


def _later_need(shapes: Sequence[Shape], weight: float) -> str | None:
    """What the data asks of every client that canita 0.1 cannot do."""
    if any(shape.encoding for shape in shapes):
        return "categories or --missing mean"
    if weight or any(shape.offset is not None for shape in shapes):
        return "--weights or --offset"
    return None


def _too_old(who: str, need: str) -> str:
    return (
        f"this run needs canita 0.2 or later, for its {need}, and {who} has 0.1. "
        "Upgrade canita there."
    )


def _shard_mismatch(sharded: bool) -> str:
    if sharded:
        return "the other clients use --shard on one whole data set. Start this one with --shard."
    return "the other clients each have their own rows. Start this one without --shard."
