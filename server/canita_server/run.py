"""A coordinator with a clock and a folder. Both transports drive one of these."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from canita_common.errors import CanitaError, InputError, Interrupted, MethodError, RunError
from canita_common.extensions import Extensions
from canita_common.network.trained import TrainedNetwork
from canita_server.membership.peers import Peer
from canita_server.options import Options, Policy
from canita_server.results import Ending, Row
from canita_server.rounds.coordinator import Coordinator
from canita_server.storage.folder import RunFolder
from canita_server.storage.model_file import StoredModel
from canita_server.storage.summary import summarise
from canita_server.traffic.outbox import Outgoing

log = logging.getLogger("canita.server")

TICK = 0.1
"""Seconds between a driver's calls to `tick`."""

_CHECKPOINT_SHARE = 1 / 40
"""Checkpoints are spaced out so as to take no more of the run than this."""

_FIRST_INTERVAL = 0.5

Watcher = Callable[[Row, Any], Ending | None]
"""Gets each new row with its point, before the next round begins. It may end the run there."""


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    model: StoredModel | None
    """None if the run diverged or completed no round."""
    folder: Path | None
    error: CanitaError | None
    late_signal: Interrupted | None
    """One that came when the run had already ended, and so did not become its error."""


class Run:
    """Each event returns the messages to deliver. Calls must not overlap, except to `stop`."""

    def __init__(
        self,
        options: Options,
        policy: Policy,
        folder: RunFolder | None,
        code: Extensions | None = None,
        on_row: Callable[[Row], None] = lambda row: None,
        watcher: Watcher | None = None,
    ) -> None:
        """`on_row` may raise a CanitaError, which ends the run as `stop` does, but at once."""
        saved = folder.saved if folder else None
        self._began = time.monotonic()
        self._watcher, self._watching = watcher, 0.0  # The seconds that it has taken.
        self._watched = saved.progress.last.round if saved and saved.progress.last else -1
        watch = self._watch if watcher else None
        self.coordinator = Coordinator(options, policy, self._began, code, saved, watch)
        self.over = False
        self.socket_bytes: Callable[[], tuple[int, int] | None] = lambda: None
        """A driver that can measure them sets this."""
        self._policy, self._folder, self._on_row = policy, folder, on_row
        self._earlier_socket_bytes = self.coordinator.progress.socket_bytes
        self._checkpointed = saved.training.number if saved else None
        self._due = self._began + min(policy.checkpoint_every, _FIRST_INTERVAL) * bool(saved)
        self._stop: CanitaError | None = None
        self._changed = saved is None
        self._found = self.coordinator.progress.findings  # Before this process began.
        # Once the final model is on disk, the findings that are stored with it.
        self._secured = self._found if self.coordinator.outcome else None
        self._stored: dict[str, Any] | None = None  # The summary, if it still holds.
        if saved:
            log.info("resuming from round %d", saved.training.number)

    @property
    def numbers(self) -> int:
        """Clients × dimension, as far as known: a measure of how long an event may take."""
        training = self.coordinator.training
        return self.coordinator.options.clients * training.codec.dimension if training else 0

    def stop(self, error: CanitaError) -> None:
        """End the run at the next event. Safe from a signal handler or another thread."""
        self._stop = self._stop or error

    def connect(self, certificate: str, address: str) -> tuple[Peer, list[Outgoing]]:
        return self.coordinator.connect(certificate, address, self._now()), self._settle()

    def receive(self, peer: Peer, data: bytes) -> list[Outgoing]:
        self.coordinator.receive(peer, data, self._now())
        return self._settle()

    def disconnect(self, peer: Peer) -> list[Outgoing]:
        self.coordinator.disconnect(peer, self._now())
        return self._settle()

    def tick(self) -> list[Outgoing]:
        self.coordinator.tick(self._now())
        return self._settle(flush=True)

    def outcome(self, invocation: Mapping[str, Any]) -> Outcome:
        """Write the summary, once the streams are closed. Raises if the run never began."""
        ending, folder = self.coordinator.ending, self._folder
        assert ending is not None
        if ending.error and not (self.coordinator.training and self._changed):
            raise ending.error
        if isinstance(ending.error, InputError) and self.coordinator.progress.last is None:
            if folder:
                folder.discard()
            raise ending.error
        self._count_socket_bytes()
        summary, error = self._stored or summarise(self.coordinator, invocation), ending.error
        if folder and not self._stored:
            try:
                folder.save_summary(summary)
            except OSError as cause:
                error = error or self._cannot_write(cause)
        late = self._stop if isinstance(self._stop, Interrupted) and error is None else None
        return Outcome(summary, self.model(), folder.path if folder else None, error, late)

    def _now(self) -> float:
        """The coordinator's clock, which stands still while the watcher works."""
        return time.monotonic() - self._watching

    def _watch(self, row: Row) -> Ending | None:
        """`row` is the last one, unless the watcher has had it."""
        if self._watcher is None or row.round <= self._watched:
            return None
        start, x, network = time.monotonic(), self.coordinator.progress.output, self._network()
        assert x is not None
        ending = self._watcher(row, network.tensors if network else x.copy())
        self._watched = row.round
        self._watching += time.monotonic() - start
        return ending

    def _settle(self, flush: bool = False) -> list[Outgoing]:
        coordinator = self.coordinator
        if self._stop:
            coordinator.fail(self._stop)
        if self.over:
            if coordinator.admission.peers:  # Latecomers.
                coordinator.dismiss_all()
            return coordinator.outbox.take()
        try:
            if coordinator.ending:
                return self._conclude(coordinator.ending)
            self._record_rows()
            if (
                self._folder
                and coordinator.outcome
                and self._secured != coordinator.progress.findings
            ):
                self._secure(self._folder)
            if self._folder and flush:
                self._folder.flush()
            if self._folder and time.monotonic() >= self._due and self._has_news():
                self._checkpoint(self._folder)
        except (OSError, MethodError) as cause:
            error = self._cannot_write(cause) if isinstance(cause, OSError) else cause
            coordinator.ending = Ending(str(error), error)
            coordinator.dismiss_all()
            self.over = True
        return coordinator.outbox.take()

    def _secure(self, folder: RunFolder) -> None:
        """A client that gets the final check takes the run as complete, so save the model first.

        It may then leave for good, so what each later exchange finds is saved at once too.
        """
        self._secured, self._changed = self.coordinator.progress.findings, True
        self._checkpoint(folder)
        self._save_results(folder)

    def _save_results(self, folder: RunFolder) -> None:
        if model := self.model():
            folder.save_model(model, self.coordinator.progress.table)

    def _record_rows(self) -> None:
        rows = self.coordinator.rows
        if rows:
            self.coordinator.rows, self._changed = [], True
            if self._folder:
                self._folder.append(rows)
            for row in rows:
                try:
                    self._on_row(row)
                except CanitaError as error:
                    self.stop(error)
                    self.coordinator.fail(error)
            self._watch(rows[-1])  # The coordinator shows only rows after which it would go on.

    def _conclude(self, ending: Ending) -> list[Outgoing]:
        """Clients hear that the run is complete only when its results are on disk."""
        coordinator, folder = self.coordinator, self._folder
        earlier, peers = coordinator.outbox.take(), dict(coordinator.admission.peers)
        coordinator.dismiss_all()
        final, progress = coordinator.outbox.take(), coordinator.progress
        if ending.error is None and not coordinator.rows and folder and progress.last:
            # A resumed run had nothing left to do. Unless its folder says so, write its end again.
            self._stored = None if progress.findings != self._found else folder.summary_of(ending)
            coordinator.rows = [] if self._stored else [progress.last]
        if ending.error is None and coordinator.rows and progress.last:
            # The last row also takes the exchange that measured its loss, and equals the summary.
            costs = progress.costs(coordinator.options.clients)
            progress.last = coordinator.rows[-1] = progress.last._replace(**costs)
        try:
            self._record_rows()
            if folder and coordinator.training and (self._changed or ending.error is None):
                folder.flush()
                if self._changed and ending.status != "diverged" and coordinator.training.intact:
                    self._checkpoint(folder)
                self._save_results(folder)
        except (OSError, MethodError):
            coordinator.admission.peers = peers
            raise
        if folder and ending.status in ("failed", "interrupted") and self._checkpointed is not None:
            advice = f"Go on from round {self._checkpointed:,} with --out {folder.path} --resume."
            coordinator.ending = replace(ending, advice=advice)
        elif folder and ending.status == "diverged" and folder.has_model:
            advice = f"The model in {folder.path} is still the one from before --resume."
            coordinator.ending = replace(ending, advice=advice)
        self.over = True
        return earlier + final

    def _has_news(self) -> bool:
        training = self.coordinator.training
        if training is None or self.coordinator.held:  # A held row is not in the folder yet.
            return False
        return training.number != self._checkpointed

    def _checkpoint(self, folder: RunFolder) -> None:
        start = time.monotonic()
        self._count_socket_bytes()
        state = self.coordinator.checkpoint()
        folder.save_checkpoint(state)
        self._checkpointed, now = state.training.number, time.monotonic()
        self.coordinator.progress.checkpoint_seconds += now - start
        if every := self._policy.checkpoint_every:
            # The first ones come sooner, so that a server which keeps dying still makes progress.
            interval = min(every, max(_FIRST_INTERVAL, now - self._began))
            self._due = now + max(interval, (now - start) / _CHECKPOINT_SHARE)

    def _count_socket_bytes(self) -> None:
        earlier, now = self._earlier_socket_bytes, self.socket_bytes()
        total = (earlier[0] + now[0], earlier[1] + now[1]) if earlier and now else None
        self.coordinator.progress.socket_bytes = total

    def model(self) -> StoredModel | None:
        """That of the last row, unless there is none or the run diverged."""
        coordinator = self.coordinator
        output, federation = coordinator.progress.output, coordinator.admission.federation
        diverged = coordinator.ending and coordinator.ending.status == "diverged"
        if output is None or federation is None or diverged:
            return None
        loss = coordinator.options.loss
        return StoredModel.from_vector(output, loss, federation.shape, self._network())

    def _network(self) -> TrainedNetwork | None:
        """The model of the last row, if it is a network."""
        progress, federation = self.coordinator.progress, self.coordinator.admission.federation
        if not (federation and federation.network) or progress.output is None:
            return None
        options = self.coordinator.options
        return federation.network.trained(options, progress.output, progress.buffers)

    def _cannot_write(self, cause: OSError) -> RunError:
        assert self._folder is not None
        return RunError(
            f"cannot write to {self._folder.path}: {cause.strerror or cause}. Any earlier "
            "checkpoint is intact: make room or mend the disk, then go on with --resume."
        )
