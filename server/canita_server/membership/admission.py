"""Who is connected, who holds a place, and who is waiting for one.

A run has a place for each client. A peer is one stream: after its Join it is a candidate, and once
it holds places a member.
"""

import logging
from collections.abc import Iterable

import numpy as np

from canita_common import wire
from canita_common.errors import InputError, Interrupted
from canita_common.linear_model import LATER_LOSSES
from canita_common.stubs import federation_pb2 as pb
from canita_server.membership.peers import Federation, Peer, Stage, check_newcomer
from canita_server.options import Options, Policy
from canita_server.results import Ending
from canita_server.traffic.outbox import Outbox

log = logging.getLogger("canita.server")

_LEAST_PATIENCE = 3.0
"""Seconds that a member may owe an answer before a process that waits for its place gets it."""

_MOST_UNPLACED = 64
"""Streams without a place, beyond one for each client, that may be open at once."""


class Admission:
    """Places go to whoever comes, until `bind` ties each to its certificate and its data."""

    def __init__(self, options: Options, policy: Policy, outbox: Outbox) -> None:
        version, loss = wire.PROTOCOL_VERSION, options.loss
        terms = pb.Terms(protocol_version=version, loss=loss, compressor=options.uplink)
        if loss in LATER_LOSSES:
            terms.loss, terms.later_loss = "squared", loss
        if not options.fits_first_release:
            terms.method, terms.downlink = options.method, options.downlink or ""
        if options.model:
            terms.model, terms.seed = options.model, options.seed
        self.terms = pb.ServerMessage(terms=terms)
        self._clients, self._policy, self._outbox = options.clients, policy, outbox
        self.federation: Federation | None = None
        # Dictionaries as ordered sets.
        self.peers: dict[Peer, None] = {}
        self.members: dict[Peer, None] = {}
        self.candidates: dict[Peer, None] = {}
        self.awaited: dict[Peer, None] = {}
        """The members whose stage is ASKED."""
        # Indexes, so that a join takes no longer when there are many members.
        self._joined: dict[str, dict[int, Peer]] = {}  # By certificate, then by instance.
        self._owners: dict[int, Peer] = {}  # By rank, once the places are bound.
        self.last_holders: dict[int, int] = {}
        """By rank, the process that had it before it fell vacant, as in `holders`."""
        self.taken = 0
        """How many places are held."""
        self._longest_answer = 0.0  # In seconds.
        self._evicted: list[int] = []  # The instances that lost their places in this round.

    @property
    def full(self) -> bool:
        return self.taken == self._clients

    def bind(self, federation: Federation) -> None:
        self.federation = federation
        self._owners = {rank: peer for peer in self.members for rank in peer.ranks.tolist()}

    def holders(self) -> dict[int, int]:
        """By rank, the process that has it or last had it. One that returns gets those ranks again,
        since it has their private state, and processes on one host may all bear one name.
        """
        held = {rank: _process(peer) for peer in self.members for rank in peer.ranks.tolist()}
        return self.last_holders | held

    def add_peer(self, peer: Peer) -> None:
        """A stream has opened. Those that have waited longest make room for it."""
        self.peers[peer] = None
        if len(self.peers) - len(self.members) > self._clients + _MOST_UNPLACED:
            oldest = next(other for other in self.peers if other not in self.members)
            self.hang_up(oldest, "too many connections are waiting for a place")

    def add_candidate(self, peer: Peer) -> None:
        """A peer has sent a valid Join. It is a candidate until `admit` finds it a place."""
        others = self._joined.get(peer.certificate, {})
        if earlier := others.get(peer.request.instance):
            self.hang_up(earlier, "it has connected again")
        if peer.certificate and not (self._policy.shared_certificate or self.federation):
            for other in list(others.values()):
                self.dismiss(
                    other,
                    pb.VERDICT_REFUSED,
                    "another process joined with the same certificate. Give each client its own, "
                    "or start the server with --shared-certificate.",
                )
        peer.stage = Stage.WAITING
        self.candidates[peer] = None
        self._joined.setdefault(peer.certificate, {})[peer.request.instance] = peer

    def remove(self, peer: Peer) -> None:
        if peer in self.members:
            self.taken -= peer.request.count
            self.last_holders |= dict.fromkeys(peer.ranks.tolist(), _process(peer))
            for rank in peer.ranks.tolist():
                self._owners.pop(rank, None)
        if peer in self.members or peer in self.candidates:
            del self._joined[peer.certificate][peer.request.instance]
        for group in (self.peers, self.members, self.candidates, self.awaited):
            group.pop(peer, None)

    def hang_up(self, peer: Peer, reason: str) -> None:
        """End a stream without a verdict, so that its client tries again."""
        log.warning("dropped %s: %s", peer.label, reason)
        self.remove(peer)
        self._outbox.hang_up([peer])

    def dismiss(self, peer: Peer, verdict: pb.Verdict, reason: str) -> None:
        log.warning("dropped %s: %s", peer.label, reason)
        self.remove(peer)
        self._outbox.finish([peer], verdict, reason)

    def dismiss_all(self, ending: Ending, begun: bool) -> None:
        if ending.error is None:
            for peer in list(self.candidates):
                self.dismiss_surplus(peer)
            self._outbox.finish(list(self.peers), pb.VERDICT_FINISHED)
        else:
            verdict = pb.VERDICT_FAILED
            if isinstance(ending.error, Interrupted):
                verdict = pb.VERDICT_SUSPENDED
            elif isinstance(ending.error, InputError) and not begun:
                verdict = pb.VERDICT_REFUSED
            members = [peer for peer in self.peers if peer in self.members]
            self._outbox.finish(members, verdict, ending.reason)
            # The reason may name members and their columns, which is nothing for outsiders.
            others = [peer for peer in self.peers if peer not in self.members]
            self._outbox.finish(others, verdict, "the run ended before this client had a place.")
        self.peers.clear()

    def dismiss_surplus(self, peer: Peer) -> None:
        self.dismiss(
            peer,
            pb.VERDICT_REFUSED,
            f"the run {'is full at' if self.full else 'has'} --clients {self._clients}, and the "
            "places that it could take are held. "
            "Start fewer clients, or give the server a higher --clients.",
        )

    def admit(self, peer: Peer, now: float) -> bool:
        """Give a candidate a place if there is one. Raises InputError if it will never have one."""
        if self.federation is not None:
            if not self._take_ranks(peer, self.federation, now):
                return False
            self.federation.seat(peer)
            self._owners |= dict.fromkeys(peer.ranks.tolist(), peer)
        elif self.full and not self._evict_replaced(peer, now):
            return False
        else:
            check_newcomer(peer, self.members)
            if not self._make_room(peer, now):
                return False
        del self.candidates[peer]
        self.members[peer] = None
        self.taken += peer.request.count
        log.info("%d of %d clients joined: %s", self.taken, self._clients, peer.label)
        return True

    def is_surplus(self, peer: Peer) -> bool:
        """Whether every member whose place this candidate wants has shown that it is alive.

        That takes two answers, since the first may have been on its way when the member died.
        """
        rivals = peer.rivals.items()
        return bool(rivals) and all(rival.answers >= seen + 2 for rival, seen in rivals)

    def _take_ranks(self, peer: Peer, federation: Federation, now: float) -> bool:
        eligible, count = federation.eligible(peer, self.full), peer.request.count
        free = [rank for rank in eligible if rank not in self._owners]
        held = (self._owners[rank] for rank in eligible if rank in self._owners)
        rivals = dict.fromkeys(held if len(free) < count else ())
        for rival in rivals:
            # A member may only be slow, so evict it only if candidates can fill all its places.
            relief = sum(
                candidate.request.count for candidate in self.candidates if candidate.matches(peer)
            )
            if len(free) < count and len(free) + len(rival.ranks) <= relief:
                free += rival.ranks.tolist() if self._evict(rival, peer, now) else []
        if len(free) >= count:
            free.sort(key=lambda rank: self.last_holders.get(rank) != _process(peer))
            peer.ranks = np.array(sorted(free[:count]))
            return True
        if not peer.rivals:
            log.warning(
                "%s came, but --clients is %d and the places that it could take are held. "
                "It gets one only if a member falls silent.",
                peer.label,
                self._clients,
            )
        peer.rivals = {rival: peer.rivals.get(rival, rival.answers) for rival in rivals}
        return False

    def _make_room(self, candidate: Peer, now: float) -> bool:
        """Before the run, a process may want more places than are free because it replaces one
        whose connection is half-open. So the members are asked whether they are still there.
        """
        count = candidate.request.count
        if self.taken + count <= self._clients:
            return True
        for member in list(self.members):
            if self.taken + count <= self._clients:
                break
            if member not in candidate.rivals:
                candidate.rivals[member] = member.answers
                if not member.owes_answer:
                    member.stage, member.since = Stage.PROBED, now
                    self._outbox.send([member], self.terms)
            self._evict(member, candidate, now)
        free = self._clients - self.taken
        if count > free and all(
            member.answers > candidate.rivals[member] for member in self.members
        ):
            raise InputError(
                f"--count {count} is more than the {free} places left of --clients {self._clients}."
            )
        return count <= free

    def _evict_replaced(self, candidate: Peer, now: float) -> bool:
        """Before the run, a member and its replacement may have taken a place each."""
        newest = {(p.name, p.request.fingerprint): p for p in [*self.members, *self.candidates]}
        replaced = [p for p in self.members if newest[p.name, p.request.fingerprint] is not p]
        return any(self._evict(member, candidate, now) for member in replaced)

    def _evict(self, member: Peer, candidate: Peer, now: float) -> bool:
        """A half-open connection looks like a slow client, so a member may be evicted alive.

        It then comes back as a candidate that evicts nobody. Patience doubles each time, so that
        even an endless supply of new processes cannot keep a round from ending.
        """
        patience = max(_LEAST_PATIENCE * 2 ** len(self._evicted), 3 * self._longest_answer)
        silence = now - member.since
        if (
            not member.owes_answer
            or silence <= patience
            or candidate.request.instance in self._evicted
        ):
            return False
        self._evicted.append(member.request.instance)
        self.hang_up(
            member, f"it was silent for {silence:.0f} s, and {candidate.name} takes its place"
        )
        return True

    def asked(self, peer: Peer, now: float) -> None:
        peer.stage, peer.since, self.awaited[peer] = Stage.ASKED, now, None

    def answered(self, peer: Peer, now: float) -> None:
        self._longest_answer = max(self._longest_answer, now - peer.since)
        peer.answers += 1
        self.stop_awaiting(peer, Stage.ANSWERED)

    def stop_awaiting(self, peer: Peer, stage: Stage) -> None:
        peer.stage = stage
        self.awaited.pop(peer, None)

    def round_completed(self) -> None:
        self._evicted.clear()

    def missing(self) -> str:
        """Those for whom the run is waiting, in words."""
        owing = [peer.label for peer in self.members if peer.owes_answer]
        parts = [f"no answer from {few(owing)}"] if owing else []
        if not self.full:
            parts.append(f"{self.taken} of {self._clients} clients joined")
            if self.federation:
                places, held = enumerate(self.federation.places), self._owners
                absent = (f"{place.name} (rank {r})" for r, place in places if r not in held)
                parts.append(f"missing {few(absent)}")
            elif self.members:
                parts.append(f"present are {few(peer.label for peer in self.members)}")
        return "; ".join(parts)


def _process(peer: Peer) -> int:
    """Its id in checkpoints: half of Join.instance, since whoever knew all could pose as it."""
    return peer.request.instance % 2**32


def few(names: Iterable[str]) -> str:
    shown = [wire.printable(name, 120) for name in names]
    return ", ".join(shown[:10]) + (f" and {len(shown) - 10:,} more" if len(shown) > 10 else "")
