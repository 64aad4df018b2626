"""The record of a run so far, and whether it should go on."""

import logging
from dataclasses import dataclass, field

from canita_common.arrays import Floats
from canita_server.convergence import Verdict
from canita_server.options import Options
from canita_server.results import Diverged, Ending, Row
from canita_server.stopping import Descent
from canita_server.traffic import Traffic
from canita_server.training import Training

log = logging.getLogger("canita.server")

_MOST_WARNINGS = 100


@dataclass
class Books:
    traffic: Traffic = field(default_factory=Traffic)
    descent: Descent = field(default_factory=Descent)
    last: Row | None = None
    output: Floats | None = None
    """The model of the last row."""
    verdict: Verdict | None = None
    """Whether that model has converged, once the clients have given evidence."""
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

    def warn(self, text: str) -> None:
        log.warning("warning: %s", text)
        if len(self.warnings) < _MOST_WARNINGS and text not in self.warnings:
            self.warnings.append(text)

    def enter(self, row: Row, output: Floats) -> None:
        self.descent.observe(row.round, row.loss)
        self.last, self.output, self.verdict = row, output, None

    def ending(self, options: Options, training: Training) -> Ending | None:
        """Why the run ends with its last row, if it does."""
        assert self.last is not None
        t, loss, descent = self.last.round, self.last.loss, self.descent
        reason = descent.reason_to_stop(t, loss, options, training.method.patience)
        if reason is None and training.done:
            reason = "no step lowers the loss any further"
        self.confirming = bool(reason and self.last.loss_is_estimate)
        reason = None if self.confirming else reason
        if descent.rise(loss) > (100 if reason is None else 0.1):
            return diverged(t, f"the loss rose from {descent.bests[0]:.4g} to {loss:.4g}", options)
        return Ending(reason) if reason else None


def diverged(t: int, symptom: str, options: Options) -> Ending:
    fix = f"Lower {'--lr' if options.lr else '--step-scale'}, or rescale the data"
    if options.omega is not None or options.smoothness is not None:
        fix = "Leave out --omega and --smoothness, or lower --step-scale"
    reason = f"the run diverged by round {t:,}: {symptom}. {fix}."
    return Ending(reason, Diverged(reason))
