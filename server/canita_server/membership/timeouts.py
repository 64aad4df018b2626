"""The time limits: nothing waits for ever, or in silence."""

import logging

from canita_server.membership.admission import Admission
from canita_server.membership.peers import Stage
from canita_server.options import Policy

log = logging.getLogger("canita.server")

GREETING_TIMEOUT = 60.0
"""Seconds from connecting to Join. A client has read its data before it connects."""

_FIRST_REMINDER, _LATER_REMINDERS = 5.0, 30.0
_REJOINING = 5.0
"""Seconds that running clients need to find a server that has just been resumed."""

_AFTER_TRAINING = 30.0
"""Seconds for which an exchange after the last round waits for a client that is lost."""

_PAUSE = 30.0
"""After so long without a tick the server itself was stopped, and nobody else is to blame."""


class Timeouts:
    def __init__(self, policy: Policy, admission: Admission, now: float) -> None:
        self._policy, self._admission = policy, admission
        self._excused = False  # Whether the vacant places have been waited for once already.
        self.restart(now)
        self._quiet_until = now + _REJOINING  # No client is missed before then.

    def restart(self, now: float) -> None:
        """A round begins, or an exchange after the last round."""
        self._began = self._last_tick = self._quiet_until = now
        self._reminder = now + _FIRST_REMINDER
        # Summed over the round, so that a client which keeps crashing cannot hold it open.
        self._vacant_for = 0.0
        if self._admission.full:
            self._excused = False

    def round_is_over(self, now: float, number: int) -> bool:
        admission, limit = self._admission, self._policy.straggler_timeout
        if admission.full and all(peer.stage is Stage.ANSWERED for peer in admission.members):
            return True
        # Round 0 needs everyone: it gives the losses that stand in for a straggler's.
        if limit is None or not number:
            return False
        has_vacancy = not (admission.full or self._excused)
        if has_vacancy and now < max(self._began + limit, self._quiet_until):
            return False
        if any(now - peer.since < limit for peer in admission.awaited):
            return False
        if not any(peer.answer for peer in admission.members):
            return False
        if has_vacancy:
            log.warning("round %d goes on with %s", number, admission.missing())
            self._excused = True
        return True

    def check(self, now: float, number: int | None) -> str | None:
        """Log who is missing, and return the reason to give up, if there is one."""
        admission = self._admission
        if now - self._last_tick > _PAUSE:
            self.restart(now)
        for peer in list(admission.peers):
            if peer.stage is Stage.GREETED and now - peer.since > GREETING_TIMEOUT:
                admission.hang_up(peer, "it did not ask to join")
        self._vacant_for += 0.0 if admission.full else now - self._last_tick
        self._last_tick = now
        when = "before the first round" if number is None else f"in round {number:,}"
        if limit := self._exceeded(now):
            return f"gave up {when}, after {limit} s: {admission.missing()}."
        if now >= self._reminder:
            self._reminder = now + min(_LATER_REMINDERS, now - self._began)
            log.info("waiting %s, for %.0f s now: %s", when, now - self._began, admission.missing())
        return None

    def step_is_over(self, now: float, resumed: bool, patient: bool = False) -> bool:
        """Whether to give up an exchange after the last round.

        The model is complete, so the wait is short. It is shorter still in a `resumed` run that had
        nothing left to train, whose clients may well have gone for good.
        A `patient` wait gives a straggler as long as a client that is lost.
        """
        limit = self._policy.straggler_timeout
        if limit is not None and patient:
            limit = max(limit, _AFTER_TRAINING)
        if limit is not None and now > max(self._began + limit, self._quiet_until):
            return True
        patience = _REJOINING if resumed else _AFTER_TRAINING
        return not self._policy.fail_fast and self._vacant_for > patience

    def _exceeded(self, now: float) -> str | None:
        joining, answering = self._policy.join_timeout, self._policy.round_timeout
        if self._vacant_for > joining:
            return f"--join-timeout {joining:g}"
        owing = (p for p in self._admission.members if p.owes_answer)
        overdue = any(now - max(peer.since, self._began) > answering for peer in owing)
        # The sum is for a client that keeps reconnecting, and so is never overdue or away for long.
        if overdue or now - self._began > joining + answering:
            return f"--round-timeout {answering:g}"
        return None
