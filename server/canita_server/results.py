"""What a run has cost and reached."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from canita_common.errors import CanitaError, Interrupted, RunError

Status = Literal["finished", "interrupted", "failed", "diverged"]


class Diverged(RunError):
    pass


class Row(NamedTuple):
    """A line of metrics.csv."""

    round: int
    loss: float
    seconds: float
    paper_bits_up: int
    payload_bytes_up: int
    payload_bytes_down: int
    message_bytes_up: int
    message_bytes_down: int
    loss_is_estimate: int | None = None
    """1 if the loss was measured on minibatches, else 0. Only a run with those has this column."""


COUNTERS = Row._fields[3:8]


def columns(minibatches: object) -> tuple[str, ...]:
    return Row._fields if minibatches else Row._fields[:-1]


@dataclass(frozen=True)
class Ending:
    reason: str
    error: CanitaError | None = None
    advice: str | None = None
    converged: bool = False

    @property
    def status(self) -> Status:
        if isinstance(self.error, Interrupted):
            return "interrupted"
        if isinstance(self.error, Diverged):
            return "diverged"
        return "failed" if self.error else "finished"
