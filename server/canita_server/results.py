"""What a run has cost and reached."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from canita_common.errors import CanitaError, Interrupted, RunError

Status = Literal["finished", "interrupted", "failed", "diverged"]


class Diverged(RunError):
    pass


@dataclass
class Totals:
    """Over all clients. Bytes down are counted once per stream, as they are sent."""

    paper_bits_up: float = 0.0
    payload_bytes_up: int = 0
    payload_bytes_down: int = 0
    message_bytes_up: int = 0
    message_bytes_down: int = 0

    def counts(self) -> tuple[int, int, int, int, int]:
        return (
            round(self.paper_bits_up),
            self.payload_bytes_up,
            self.payload_bytes_down,
            self.message_bytes_up,
            self.message_bytes_down,
        )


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


@dataclass(frozen=True)
class Ending:
    reason: str
    error: CanitaError | None = None
    advice: str | None = None

    @property
    def status(self) -> Status:
        if isinstance(self.error, Interrupted):
            return "interrupted"
        if isinstance(self.error, Diverged):
            return "diverged"
        return "failed" if self.error else "finished"
