"""What a run has cost and reached."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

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
    test_loss: float | None = None
    """Only a run with --test-every has these two columns, and fills them in those rounds."""
    test_accuracy: float | None = None
    gradient_evaluations: float | None = None
    """Of all clients together. A run that canita 0.1 began lacks this column and the next two."""
    message_bytes_up_per_client: float | None = None
    """For the mean client, as on a connection of its own."""
    message_bytes_down_per_client: float | None = None


COUNTERS = Row._fields[3:8]


def columns(
    minibatches: object, tested: object = False, first_release: object = False
) -> tuple[str, ...]:
    """`first_release` says that canita 0.1 began the run."""
    always, estimate = Row._fields[:8], Row._fields[8:9] * bool(minibatches)
    tests, later = Row._fields[9:11] * bool(tested), Row._fields[11:] * (not first_release)
    return always + estimate + tests + later


@dataclass(frozen=True)
class Scores:
    """The final model on the test rows. Metrics have the keys of `canita evaluate`."""

    pooled: dict[str, Any]
    auc_bound: float | None
    """The most by which the pooled AUC can be off."""
    sites: list[dict[str, Any]]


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
