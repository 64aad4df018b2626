"""How many of a comparison's runs are done and how long the rest will take, wherever they run."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("canita.comparison")


class Progress:
    """Logs a line for each run that ends. The total grows with each batch."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.ended = self.total = 0
        self._clock, self._more = clock, False
        # The pace counts only runs that were run, and only the time in which some were due.
        self._timed, self._seconds, self._since = 0, 0.0, clock()

    def add(self, runs: int, *, skipped: int = 0, more: bool = False) -> None:
        """A batch starts now. `more` says that its results may call for another."""
        if self.ended == self.total:
            self._since = self._clock()
        self.total += runs + skipped
        self.ended += skipped
        self._more = more

    def done(self, name: str, error: str | None = None) -> None:
        now = self._clock()
        self._seconds, self._since = self._seconds + now - self._since, now
        self._timed += 1
        self.ended += 1
        left = f" ({self.left})" if self.left else ""
        log.info("[%s] %s%s%s", self.count, name, left, f": {error}" if error else "")

    @property
    def count(self) -> str:
        return f"{self.ended}/{self.total}{'+' * self._more}"

    @property
    def left(self) -> str:
        """Empty while there is nothing to go by, and when nothing is left."""
        if not self._timed or self.ended == self.total:
            return ""
        seconds = self._seconds / self._timed * (self.total - self.ended)
        return f"about {_roughly(seconds)} left" + ", and more runs may follow" * self._more


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """With a bar below the log's lines, if they go to a terminal."""
    progress = Progress()
    if not (log.isEnabledFor(logging.INFO) and sys.stderr and sys.stderr.isatty()):
        yield progress
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    def draw() -> Table:
        line = Table.grid(padding=(0, 1))
        if progress.total:
            bar = ProgressBar(progress.total, progress.ended, width=20)
            line.add_row(f"runs {progress.count}", bar, progress.left)
        return line

    console = Console(stderr=True)
    with Live(get_renderable=draw, console=console, transient=True, redirect_stdout=False):
        yield progress


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
