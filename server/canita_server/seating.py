"""Who is connected, who holds a place, and who is waiting for one."""

import logging
from collections.abc import Iterable

import numpy as np

from canita_common import wire
from canita_common.errors import InputError, Interrupted
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, Policy
from canita_server.outbox import Outbox
from canita_server.results import Ending
from canita_server.roster import Federation, Peer, Stage, check_newcomer

log = logging.getLogger("canita.server")

_LEAST_PATIENCE = 3.0
"""Seconds that a holder may owe an answer before a process that waits for its place gets it."""

_ONLOOKERS = 64
"""Streams without a place, beyond one for each client, that may be open at once."""


class Seating:
    """Until `federation` is set, places go to whoever comes. Then they are bound to their data."""

    def __init__(self, options: Options, policy: Policy, outbox: Outbox) -> None:
        version, loss = wire.PROTOCOL_VERSION, options.loss
        terms = pb.Terms(protocol_version=version, loss=loss, compressor=options.uplink)
        if not options.fits_first_release:
            terms.method, terms.downlink = options.method, options.downlink or ""
        self.terms = pb.ServerMessage(terms=terms)
        self._clients, self._policy, self._outbox = options.clients, policy, outbox
        self.federation: Federation | None = None
        # Dictionaries as ordered sets.
        self.peers: dict[Peer, None] = {}
        self.holders: dict[Peer, None] = {}
        self.spares: dict[Peer, None] = {}
        self.taken = 0
        self.longest_answer = 0.0
        self._ousted: list[int] = []  # The instances that lost their places in this round.

    @property
    def full(self) -> bool:
        return self.taken == self._clients

    def admit(self, peer: Peer) -> None:
        """A stream has opened. Those that have waited longest make room for it."""
        self.peers[peer] = None
        if len(self.peers) - len(self.holders) > self._clients + _ONLOOKERS:
            oldest = next(other for other in self.peers if other not in self.holders)
            self.hang_up(oldest, "too many connections are waiting for a place")

    def apply(self, peer: Peer) -> None:
        """A peer has sent a valid Join. It is a spare until `seat` finds it a place."""
        for other in [*self.holders, *self.spares]:
            if other.certificate != peer.certificate:
                continue
            if other.applied.instance == peer.applied.instance:
                self.hang_up(other, "it has connected again")
            elif peer.certificate and not (self._policy.shared_certificate or self.federation):
                self.dismiss(
                    other,
                    pb.VERDICT_REFUSED,
                    "another process joined with the same certificate. Give each client its own, "
                    "or start the server with --shared-certificate.",
                )
        peer.stage = Stage.WAITING
        self.spares[peer] = None

    def remove(self, peer: Peer) -> None:
        if peer in self.holders:
            self.taken -= peer.applied.count
        for group in (self.peers, self.holders, self.spares):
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
        verdict, reason = pb.VERDICT_FAILED, ending.reason
        if ending.error is None:
            verdict, reason = pb.VERDICT_FINISHED, ""
            for peer in list(self.spares):
                self.dismiss_surplus(peer)
        elif isinstance(ending.error, Interrupted):
            verdict = pb.VERDICT_SUSPENDED
        elif isinstance(ending.error, InputError) and not begun:
            verdict = pb.VERDICT_REFUSED
        members = [peer for peer in self.peers if peer in self.holders or not reason]
        self._outbox.finish(members, verdict, reason)
        # The reason may name members and their columns, which is nothing for outsiders.
        others = [peer for peer in self.peers if peer not in self.holders and reason]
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

    def seat(self, peer: Peer, now: float) -> bool:
        """Give a spare a place if there is one. Raises InputError if it will never have one."""
        if self.federation is not None:
            if not self._take_ranks(peer, self.federation, now):
                return False
        elif self.full and not self._oust_twin(peer, now):
            return False
        else:
            check_newcomer(peer, list(self.holders))
            if not self._make_room(peer, now):
                return False
        del self.spares[peer]
        self.holders[peer] = None
        self.taken += peer.applied.count
        log.info("%d of %d clients joined: %s", self.taken, self._clients, peer.label)
        return True

    def is_surplus(self, peer: Peer) -> bool:
        """Whether all that hold the places which a spare wants have shown that they are alive."""
        rivals = peer.rivals.items()
        return bool(rivals) and all(rival.answers >= seen + 2 for rival, seen in rivals)

    def _take_ranks(self, peer: Peer, federation: Federation, now: float) -> bool:
        eligible, count = federation.eligible(peer, self.full), peer.applied.count
        owners = {rank: holder for holder in self.holders for rank in holder.ranks.tolist()}
        free = [rank for rank in eligible if rank not in owners]
        rivals = dict.fromkeys(owners[rank] for rank in eligible if rank in owners)
        for rival in rivals if len(free) < count else ():
            # Only if those who wait can fill the gap, or a slow holder would leave it for good.
            relief = sum(spare.applied.count for spare in self.spares if spare.matches(peer))
            if len(free) < count and len(free) + len(rival.ranks) <= relief:
                free += rival.ranks.tolist() if self._oust(rival, peer, now) else []
        if len(free) >= count:
            peer.ranks = np.array(sorted(free[:count]))
            return True
        if not peer.rivals:
            log.warning(
                "%s came, but --clients is %d and the places that it could take are held. "
                "It gets one only if a holder falls silent.",
                peer.label,
                self._clients,
            )
        peer.rivals = {rival: peer.rivals.get(rival, rival.answers) for rival in rivals}
        return False

    def _make_room(self, spare: Peer, now: float) -> bool:
        """Before the run, a process may want more places than are free because it replaces one
        whose connection is half-open. So the holders are asked whether they are still there.
        """
        count = spare.applied.count
        for holder in list(self.holders):
            if self.taken + count <= self._clients:
                break
            if holder not in spare.rivals:
                spare.rivals[holder] = holder.answers
                if not holder.owes_answer:
                    holder.stage, holder.since = Stage.PROBED, now
                    self._outbox.send([holder], self.terms)
            self._oust(holder, spare, now)
        free = self._clients - self.taken
        if count > free and all(holder.answers > spare.rivals[holder] for holder in self.holders):
            raise InputError(
                f"--count {count} is more than the {free} places left of --clients {self._clients}."
            )
        return count <= free

    def _oust_twin(self, spare: Peer, now: float) -> bool:
        """Before the run, a holder and its replacement may have taken a place each."""
        newest = {(p.name, p.applied.fingerprint): p for p in [*self.holders, *self.spares]}
        replaced = [p for p in self.holders if newest[p.name, p.applied.fingerprint] is not p]
        return any(self._oust(holder, spare, now) for holder in replaced)

    def _oust(self, holder: Peer, spare: Peer, now: float) -> bool:
        """A half-open connection looks like a slow client, so a holder may be ousted alive.

        It then comes back as a spare that ousts nobody. Patience doubles each time, so that even
        an endless supply of new processes cannot keep a round from ending.
        """
        patience = max(_LEAST_PATIENCE * 2 ** len(self._ousted), 3 * self.longest_answer)
        silence = now - holder.since
        if not holder.owes_answer or silence <= patience or spare.applied.instance in self._ousted:
            return False
        self._ousted.append(holder.applied.instance)
        self.hang_up(holder, f"it was silent for {silence:.0f} s, and {spare.name} takes its place")
        return True

    def answered(self, peer: Peer, now: float) -> None:
        self.longest_answer = max(self.longest_answer, now - peer.since)
        peer.stage, peer.answers = Stage.ANSWERED, peer.answers + 1

    def round_completed(self) -> None:
        self._ousted.clear()

    def missing(self) -> str:
        """Those for whom the run is waiting, in words."""
        owing = [peer.label for peer in self.holders if peer.owes_answer]
        parts = [f"no answer from {few(owing)}"] if owing else []
        if not self.full:
            parts.append(f"{self.taken} of {self._clients} clients joined")
            if self.federation:
                held = {rank for peer in self.holders for rank in peer.ranks.tolist()}
                places = enumerate(self.federation.places)
                absent = (f"{place.name} (rank {r})" for r, place in places if r not in held)
                parts.append(f"missing {few(absent)}")
            elif self.holders:
                parts.append(f"present are {few(peer.label for peer in self.holders)}")
        return "; ".join(parts)


def few(names: Iterable[str]) -> str:
    shown = [wire.printable(name, 120) for name in names]
    return ", ".join(shown[:10]) + (f" and {len(shown) - 10:,} more" if len(shown) > 10 else "")
