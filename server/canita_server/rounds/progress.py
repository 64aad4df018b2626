"""The record of a run so far, and whether it should go on."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from canita_common.arrays import Floats
from canita_common.coefficients import Table
from canita_common.linear_model import UNBOUNDED_CURVATURE
from canita_server.convergence import Verdict
from canita_server.membership.peers import Federation
from canita_server.options import Options
from canita_server.results import COUNTERS, Diverged, Ending, Row, Scores
from canita_server.rounds.stopping import LossHistory
from canita_server.traffic.counters import Traffic
from canita_server.training.state import Snapshot, Training

log = logging.getLogger("canita.server")

_MOST_WARNINGS = 100


@dataclass
class Progress:
    traffic: Traffic = field(default_factory=Traffic)
    history: LossHistory = field(default_factory=LossHistory)
    last: Row | None = None
    output: Floats | None = None
    """The model of the last row."""
    buffers: Floats = field(default_factory=lambda: np.zeros(0))
    """If that is a network, the offsets of its buffers."""
    verdict: Verdict | None = None
    """Whether that model has converged, once the clients have given evidence."""
    table: Table | None = None
    scores: Scores | None = None
    confirming: bool = False
    """The last loss would end the run, but is an estimate. The next round measures it exactly."""
    connections: int = 0
    """The streams that answered the last round."""
    skipped_replies: int = 0
    private_state_restarts: int = 0
    """How often a client had to start its private state afresh."""
    checkpoint_seconds: float = 0.0
    socket_bytes: tuple[int, int] | None = (0, 0)
    """Up and down, as of the last checkpoint. None once any could not be measured."""
    warnings: list[str] = field(default_factory=list)
    """What a reader of the results must know. They are logged, and kept for the summary."""
    gradient_evaluations: float | None = None
    """Before the current round. None in a run that canita 0.1 began, which did not count them."""

    @property
    def findings(self) -> tuple[Verdict | None, Table | None, Scores | None]:
        """What has been learnt about the model since training stopped."""
        return self.verdict, self.table, self.scores

    def costs(self, clients: int) -> dict[str, Any]:
        """What has been spent so far, as fields of `Row`."""
        costs: dict[str, Any] = dict(zip(COUNTERS, self.traffic.sent.counts(), strict=True))
        if self.gradient_evaluations is not None:
            unshared = self.traffic.unshared
            costs["gradient_evaluations"] = self.gradient_evaluations
            costs["message_bytes_up_per_client"] = unshared.message_bytes_up / clients
            costs["message_bytes_down_per_client"] = unshared.message_bytes_down / clients
        return costs

    def warn(self, text: str) -> None:
        log.warning("warning: %s", text)
        if len(self.warnings) < _MOST_WARNINGS and text not in self.warnings:
            self.warnings.append(text)

    def enter(self, row: Row, output: Floats) -> None:
        self.history.observe(row.round, row.loss)
        self.last, self.output = row, output
        self.verdict = self.table = self.scores = None

    def ending(self, options: Options, training: Training) -> Ending | None:
        """Why the run ends with its last row, if it does."""
        assert self.last is not None
        t, loss, history = self.last.round, self.last.loss, self.history
        reason = history.reason_to_stop(t, loss, options, training.method.patience)
        if reason is None and training.done:
            reason = "no step lowers the loss any further"
        # A method may overshoot on its way, but must not end above its start.
        rose = history.rise(loss) > (100 if reason is None else 0.1)
        self.confirming = bool((reason or rose) and self.last.loss_is_estimate)
        if self.confirming:
            return None
        if rose:
            return diverged(t, f"the loss rose from {history.bests[0]:.4g} to {loss:.4g}", options)
        return Ending(reason) if reason else None


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on. `storage.checkpoint` writes it."""

    options: Options
    federation: Federation
    smoothness: float
    progress: Progress
    training: Snapshot
    holders: dict[int, int] = field(default_factory=dict)
    """See `Admission.holders`."""


def diverged(t: int, symptom: str, options: Options) -> Ending:
    fix = f"Lower {'--lr' if options.lr else '--step-scale'}, or rescale the data"
    if options.omega is not None or options.smoothness is not None:
        fix = "Leave out --omega and --smoothness, or lower --step-scale"
    if options.loss in UNBOUNDED_CURVATURE and (options.lr or options.smoothness):
        fix = f"{'Lower --lr' if options.lr else 'Raise --smoothness'}, or use --auto without it"
    if options.downlink:
        fix = f"Use a finer --downlink, or {fix[0].lower()}{fix[1:]}"
    reason = f"the run diverged by round {t:,}: {symptom}. {fix}."
    return Ending(reason, Diverged(reason))
