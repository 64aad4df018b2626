"""A run's folder. One process writes to it at a time, and no earlier run is ever overwritten."""

import csv
import itertools
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from operator import attrgetter
from pathlib import Path
from typing import IO, Any

from canita_common.coefficients import Table
from canita_common.errors import InputError
from canita_server.options import Options
from canita_server.results import Ending, Row, columns
from canita_server.rounds.progress import Checkpoint
from canita_server.storage import checkpoint, coefficients, figures, model_file, network_file
from canita_server.storage.atomic import replacing

log = logging.getLogger("canita.server")

CHECKPOINT, METRICS, MODEL, SUMMARY = "checkpoint.npz", "metrics.csv", "model.npz", "summary.json"
REPORT, COEFFICIENTS = "report.html", "coefficients.csv"
_GRIDS = ("comparison.json", "reproduction.json")


def new_folder(stem: str) -> Path:
    """Make a folder under runs/ with a name that no other run has taken."""
    name = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w.-]", "-", stem)  # No colon on Windows.
    for attempt in itertools.count(1):
        path = Path("runs", name if attempt == 1 else f"{name}-{attempt}")
        if not os.path.lexists(path):
            with suppress(FileExistsError):
                _make(path, exist_ok=False)
                break
    return path


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other canita processes out of it."""
    _make(folder, exist_ok=True)
    with ExitStack() as held:
        try:
            locked = _lock_folder(folder, held)
        except ImportError:
            locked = _lock_file(folder / ".lock", held)
        if not locked:
            raise InputError(
                f"another canita process is writing to {folder}. Stop it, or use another --out."
            )
        yield


def _lock_folder(folder: Path, held: ExitStack) -> bool:
    """False if another process has the lock. Like `_lock_file`'s, it ends with its process."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    held.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Some network file systems cannot lock at all.
        return not isinstance(error, BlockingIOError)
    return True


def _lock_file(path: Path, held: ExitStack) -> bool:
    """For Windows, which cannot lock a folder. SQLite knows how each system locks a file."""
    import sqlite3

    try:
        database = sqlite3.connect(path, timeout=0)
        with ExitStack() as attempt:
            attempt.enter_context(closing(database))
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
            held.callback(_try_to, path.unlink)  # Windows refuses if another process has it open.
            held.push(attempt.pop_all())
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_BUSY
    return True


def _try_to(remove: Callable[[], None]) -> None:
    with suppress(OSError):
        remove()


def _make(folder: Path, exist_ok: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=exist_ok)
        problem = None if os.access(folder, os.R_OK | os.W_OK | os.X_OK) else "Permission denied"
    except OSError as error:
        if not exist_ok and isinstance(error, FileExistsError) and folder.is_dir():
            raise
        problem = error.strerror
    if problem:
        raise InputError(f"cannot write to the folder {folder}: {problem}. Choose another --out.")


def read_rows(folder: Path) -> list[Row]:
    """The metrics that a run has just written."""
    with (folder / METRICS).open() as file:
        return [
            Row(**{name: json.loads(cell) for name, cell in row.items() if cell})
            for row in csv.DictReader(file)
        ]


@contextmanager
def open_folder(out: Path | None, options: Options, resume: bool) -> Iterator["RunFolder"]:
    """With no `out`, a new folder under runs/. If the run never began, no folder is left."""
    if resume and out is None:
        raise InputError("--resume needs --out, to say which run folder to go on with.")
    ours = out is None or not os.path.lexists(out)
    path = out or new_folder(options.method)
    with ExitStack() as afterwards, lock(path), ExitStack() as files:
        if ours:
            afterwards.callback(_try_to, path.rmdir)  # It fails unless the folder is empty.
        yield RunFolder(path, options, resume, files)


class RunFolder:
    """Its methods raise OSError when the disk fails them."""

    def __init__(self, path: Path, options: Options, resume: bool, files: ExitStack) -> None:
        self.path, self._files = path, files
        self._metrics: IO[bytes] | None = None
        self._rows: list[Row] = []
        self.saved: Checkpoint | None = None
        others = checkpoint.previous(Path(CHECKPOINT)), network_file.beside(Path(MODEL))
        names = (CHECKPOINT, METRICS, MODEL, SUMMARY, *(other.name for other in others))
        present = [name for name in names if (path / name).exists()]
        if any((path / name).exists() for name in _GRIDS):
            raise InputError(f"{path} holds a comparison of many runs. Use another --out.")
        if present and not resume:
            raise InputError(
                f"{path} already holds a run. Add --resume to go on with it, or use another --out."
            )
        if CHECKPOINT in present:
            self.saved = checkpoint.load(path / CHECKPOINT)
            self._check_continues(self.saved, options)
        elif worth_keeping := [name for name in present if name != SUMMARY]:
            raise InputError(
                f"{path} has {worth_keeping[0]} but no {CHECKPOINT}, so --resume would overwrite "
                "it with a new run. Put the checkpoint back, or use another --out."
            )
        first_release = self.saved and self.saved.progress.gradient_evaluations is None
        self._columns = columns(options.batch_size, options.test_every, first_release)
        self._header = ",".join(self._columns).encode() + b"\n"

    def _check_continues(self, saved: Checkpoint, options: Options) -> None:
        if differences := options.differences(saved.options):
            raise InputError(
                f"cannot resume {self.path}: {'; '.join(differences)}. "
                "Give the run's own options, or use another --out."
            )
        if options.rounds < saved.training.number:
            raise InputError(
                f"cannot resume {self.path}: its checkpoint is at round {saved.training.number:,}, "
                f"beyond --rounds {options.rounds}. Raise --rounds."
            )

    @property
    def has_model(self) -> bool:
        return (self.path / MODEL).exists()

    def summary_of(self, ending: Ending) -> dict[str, Any] | None:
        """The stored summary, if it has the status and the reason of `ending`."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            summary: dict[str, Any] = json.loads((self.path / SUMMARY).read_bytes())
            if (summary["status"], summary["reason"]) == (ending.status, ending.reason):
                return summary
        return None

    def discard(self) -> None:
        """For a run that failed on its input before any round, so that it can be started anew."""
        for path in (self.path / CHECKPOINT, checkpoint.previous(self.path / CHECKPOINT)):
            path.unlink(missing_ok=True)

    def append(self, rows: Sequence[Row]) -> None:
        if self._metrics is None:
            self._metrics = self._open_metrics(rows[0].round)
        self._rows += rows

    def flush(self) -> None:
        if self._metrics and self._rows:
            rest = attrgetter(*self._columns[3:])
            lines = [
                f"{row.round},{row.loss!r},{row.seconds:.6f},"
                f"{','.join('' if cell is None else str(cell) for cell in rest(row))}\n"
                for row in self._rows
            ]
            data, self._rows = memoryview("".join(lines).encode()), []
            while data:  # A write falls short just before the disk is full.
                data = data[self._metrics.write(data) :]

    def _open_metrics(self, first: int) -> IO[bytes]:
        """Open metrics.csv for round `first`, dropping rows written after the last checkpoint."""
        path, length, kept = self.path / METRICS, 0, 0
        with suppress(FileNotFoundError), path.open("rb") as old:
            length = len(self._header) if old.readline() == self._header else 0
            for line in old if length else ():
                number = line.partition(b",")[0]
                if not (line.endswith(b"\n") and number.isdigit() and int(number) < first):
                    break
                length, kept = length + len(line), kept + 1
        if kept < first:
            log.warning("%s lacks %d of the rounds before the checkpoint", path, first - kept)
        for outdated in (SUMMARY, REPORT, COEFFICIENTS):
            (self.path / outdated).unlink(missing_ok=True)
        figures.remove(self.path)
        file = self._files.enter_context(path.open("ab", buffering=0))
        file.truncate(length)
        if not length:
            file.write(self._header)
        return file

    def save_checkpoint(self, state: Checkpoint) -> None:
        self.flush()
        if self._metrics:
            os.fsync(self._metrics.fileno())
        checkpoint.save(state, self.path / CHECKPOINT)

    def save_model(self, model: model_file.StoredModel, table: Table | None) -> None:
        model_file.save(model, self.path / MODEL)
        coefficients.save(table, self.path / COEFFICIENTS)

    def save_summary(self, summary: dict[str, Any]) -> None:
        with replacing(self.path / SUMMARY) as file:
            file.write(json.dumps(summary, indent=2, default=str).encode() + b"\n")
