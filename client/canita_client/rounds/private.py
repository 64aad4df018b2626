"""The private state of the hosted clients. It outlives a connection, but not the process."""

import copy
from types import SimpleNamespace
from typing import Any

from canita_common.rounds.replica import ReadOnly


class PrivateStates:
    def __init__(self) -> None:
        self._number = -1
        self._ranks: list[int] = []
        self._before: dict[int, Any] = {}  # By rank, at the start of round `_number`.
        self._after: dict[int, Any] = {}
        self._lost_in = -1

    def begin(self, number: int, ranks: list[int]) -> bool:
        """Return whether the state for this round is lost, so that it starts afresh.

        A round may be asked for again, if the answer did not arrive. It cannot go back further,
        as a server that resumes from an older checkpoint would need.
        """
        if ranks != self._ranks or number < self._number or not number:
            self._before, self._lost_in = {}, number or -1
        elif number > self._number:
            self._before |= self._after
        self._number, self._ranks, self._after = number, ranks, {}
        return number == self._lost_in

    def of(self, rank: int, initial: SimpleNamespace) -> Any:
        """A copy, which the method may change."""
        if not vars(initial):
            return ReadOnly()
        self._after[rank] = copy.deepcopy(self._before.get(rank, initial))
        return self._after[rank]
