"""Running the cells of a comparison that its folder does not hold yet."""

import json
import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from canita.comparison import names, optimum
from canita.comparison.executors import Executor, Shared
from canita.comparison.sources import Sources
from canita.local import pooled_problem
from canita.local.link import Link
from canita.report import files
from canita.report.comparison import MANIFEST, VERSION, ended_run
from canita_client.data.dataset import Dataset
from canita_client.data.partition import partition
from canita_common import plugins
from canita_common.compressors import is_plugin, make_codec
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_common.rounds import released
from canita_server.options import Options
from canita_server.storage.folder import lock

log = logging.getLogger("canita.comparison")


@dataclass(frozen=True)
class Setting:
    """How every cell's clients are connected, which decides its bytes and its time."""

    connections: int
    transport: str = "inprocess"
    link: str | None = None

    @classmethod
    def choose(
        cls, clients: int, transport: str | None, workers: int | None, link: str | None
    ) -> "Setting":
        if link:
            Link.parse(link)
            if transport == "inprocess":
                raise InputError("--link throttles real connections, so it needs --transport grpc.")
        default = "grpc" if link else "inprocess"
        return cls(min(workers or clients, clients), transport or default, link or None)

    @property
    def flags(self) -> dict[str, Any]:
        return {"transport": self.transport, "workers": self.connections, "link": self.link}


@dataclass(frozen=True)
class Sweep:
    cells: Sequence[Options]
    """They all minimise the same function."""
    data: Dataset
    setting: Setting
    target_gap: float
    command: str
    flags: dict[str, Any]
    """`canita`, `command` and these flags make a command line that repeats the comparison."""
    data_flags: Mapping[str, Any]
    """The flags that `canita run` needs to read the data."""
    notes: Sequence[str] = ()
    """What a reader of the results must know about the choice of cells."""

    def default_folder(self) -> Path:
        """Named by the data and the flags, so that a repeated command finds its finished runs."""
        flags = names.without_later_defaults(self.flags) | {"target_gap": None}
        if not flags.get("methods"):  # The name that 0.1.0 gave to a comparison of every method.
            first = (cell.method for cell in self.cells if cell.method in released.METHODS)
            flags["methods"] = ",".join(dict.fromkeys(first))
        key = names.fingerprint(names.data_digest(self.data), flags)
        return Path("runs", f"compare-{names.slug(Path(self.data.source).name)}-{key[:8]}")


class _Cell(NamedTuple):
    options: Options
    panel: str | None
    """The figures' panel: the compressor as the user wrote it. None is for every panel."""


def run(sweep: Sweep, folder: Path, executor: Executor) -> None:
    """Cells that fail are recorded in the manifest, and the rest go on."""
    first, digest = sweep.cells[0], names.data_digest(sweep.data)
    problem = None if first.model else pooled_problem(first, sweep.data)
    # A partition that cannot be made is refused here, and not by every cell.
    partition(sweep.data.labels, first.clients, first.partition, first.seed)
    setting, sources = asdict(sweep.setting), Sources()
    objective = names.objective_key(first, digest, sources)
    resolved = [
        _Cell(_resolved(cell, problem.dimension) if problem else cell, _panel(cell))
        for cell in sweep.cells
    ]
    with claim(folder, MANIFEST):
        best = _earlier_optimum(folder, objective)
        if problem is None:
            best = {"loss": 0.0, "settled": True, "objective": objective}
        elif best is None:
            log.info("Finding f* on the pooled rows of %s", sweep.data.source)
            solved = optimum.solve(problem.value_and_gradient, problem.dimension)
            best = {**asdict(solved), "objective": objective}
        del problem
        cells: dict[str, _Cell] = {}
        for options, panel in resolved:
            if options.batch_size and options.target_loss is None:
                # Its losses are estimates. Only a run with a target checks them with exact ones.
                options = replace(options, target_loss=best["loss"] + sweep.target_gap)
            place = f"cells/{names.cell_name(options, digest, setting, sources)}"
            cells.setdefault(place, _Cell(options, panel))
        _run_cells(sweep, cells, best, sources, folder, executor)


@contextmanager
def claim(folder: Path, manifest: str) -> Iterator[None]:
    """Lock a folder that is new, empty, or marked by `manifest` as this command's own."""
    with lock(folder):
        others = any(not path.name.startswith(".") for path in folder.iterdir())
        if others and not (folder / manifest).exists():
            raise InputError(f"{folder} holds other files. Choose a new or empty --out.")
        yield


def _panel(options: Options) -> str | None:
    if Extensions().load(method=options.method).method(options.method).compression == "none":
        return None
    return options.compressor or options.uplink.partition(":")[0]


def _resolved(options: Options, dimension: int) -> Options:
    """With the compressor's defaults filled in, so that two spellings of it share a cell."""
    spec = options.uplink
    if options.downlink and not is_plugin(options.downlink):
        make_codec(options.downlink, dimension)  # Refused here, and not by every cell.
    if is_plugin(spec):
        plugins.load(spec, ())
        return options
    return replace(options, compressor=make_codec(spec, dimension).spec)


def _earlier_optimum(folder: Path, objective: str) -> dict[str, Any] | None:
    if not (folder / MANIFEST).exists():
        return None
    best = files.read_versioned(folder / MANIFEST, VERSION).get("optimum")
    return best if isinstance(best, dict) and best.get("objective") == objective else None


def _run_cells(
    sweep: Sweep,
    cells: Mapping[str, _Cell],
    best: Mapping[str, Any],
    sources: Sources,
    folder: Path,
    executor: Executor,
) -> None:
    entries: dict[str, dict[str, Any]] = {
        place: {
            "method": options.method,
            "compressor": options.uplink,
            "panel": panel,
            "seed": options.seed,
            "folder": place,
            "error": None,
        }
        for place, (options, panel) in cells.items()
    }
    manifest = {
        "format_version": VERSION,
        "data": sweep.data.source,
        "loss": sweep.cells[0].loss,
        "clients": sweep.cells[0].clients,
        "command": sweep.command,
        "flags": sweep.flags,
        "connections": sweep.setting.connections,
        "target_gap": sweep.target_gap,
        "optimum": best,
        "notes": list(sweep.notes),
        "cells": list(entries.values()),
    }
    files.write(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")

    missing = [place for place in cells if ended_run(folder / place) is None]
    count = len(cells) - len(missing)
    if count:
        log.info("Skipping %d of %d runs, which are done already", count, len(cells))
    for place in missing:
        # Resuming would add the bytes of rejoining to the cell's count.
        shutil.rmtree(folder / place, ignore_errors=True)

    def done(place: str, error: str | None) -> None:
        nonlocal count
        count += 1
        options = cells[place].options
        code: tuple[str, ...] = (
            options.loss,
            options.method,
            options.uplink,
            options.downlink or "",
        )
        code += (options.model,) if options.model else ()
        if edited := sources.edited(*code):
            # The cell may have run the new code, and its name stands for the old.
            shutil.rmtree(folder / place, ignore_errors=True)
            error = f"{edited} changed while the comparison ran."
        name = f"{options.method} {options.uplink}, seed {options.seed}"
        log.info("[%d/%d] %s%s", count, len(cells), name, f": {error}" if error else "")
        if error:
            entries[place]["error"] = error
            files.write(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")

    try:
        if missing:
            invocation = {"command": "run", **sweep.data_flags, **sweep.setting.flags}
            jobs = {folder / place: {"options": asdict(cells[place].options)} for place in missing}
            with executor(Shared(sweep.data, invocation)) as batch, closing(batch(jobs)) as ends:
                for path, error in ends:
                    done(path.relative_to(folder).as_posix(), error)
    except BaseException:
        log.info("The finished runs are kept in %s, and the same command goes on from them", folder)
        raise
