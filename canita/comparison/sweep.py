"""Running a comparison in its folder, in waves. Without tuning there is only one."""

import json
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from canita.comparison import cells, grid, names, optimum, runner, search
from canita.comparison.cells import Entry
from canita.comparison.executors import Batch, Executor, Shared
from canita.comparison.executors.progress import Progress, showing_progress
from canita.comparison.request import Setting
from canita.comparison.sources import Sources
from canita.local import pooled_problem
from canita.report import files, remove_report
from canita.report.comparison import MANIFEST, VERSION, Comparison, Target, assemble
from canita_client.data.partition import partition
from canita_client.local_data import LocalData
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_server.compatibility import refusals
from canita_server.options import Options
from canita_server.storage.folder import lock

log = logging.getLogger("canita.comparison")


@dataclass(frozen=True)
class Sweep:
    cells: Sequence[Options]
    """They all minimise the same function."""
    rows: LocalData
    setting: Setting
    target_gap: float
    command: str
    flags: dict[str, Any]
    """`canita`, `command` and these flags make a command line that repeats the comparison."""
    data_flags: Mapping[str, Any]
    """The flags that `canita run` needs to read the data."""
    notes: Sequence[str] = ()
    """What a reader of the results must know about the choice of cells."""
    target_accuracy: float | None = None
    scales: Sequence[float] = ()
    """Step scales to choose among. Each cell is run at each of them."""
    tune: bool = False
    """Or else search for the best."""
    objects: Extensions | None = None


def run(sweep: Sweep, folder: Path, executor: Executor) -> Comparison:
    """Cells that fail are recorded in the manifest, and the rest go on."""
    first, data = sweep.cells[0], sweep.rows.data
    code, sources = grid.own_code(sweep.objects), Sources(sweep.objects)
    problem = None if first.model else pooled_problem(first, data, code)
    # A partition that cannot be made is refused here, and not by every cell.
    partition(data.labels, first.clients, first.partition, first.seed)
    objective = names.objective_key(first, names.data_digest(sweep.rows), sources)
    panels: dict[Options, str | None] = {}
    for cell in sweep.cells:
        resolved = grid.resolved(cell, problem.dimension, code) if problem else cell
        panels.setdefault(resolved, grid.panel(cell, code))
    invocation = {"command": "run", **sweep.data_flags, **sweep.setting.flags}
    with claim(folder, MANIFEST), ExitStack() as stack:
        best = _earlier_optimum(folder, objective)
        if problem is None:
            best = {"loss": 0.0, "settled": True, "objective": objective}
        elif best is None or sources.has_objects(first.loss):
            log.info("Finding f* on the pooled rows of %s", data.source)
            solved = optimum.solve(problem.value_and_gradient, problem.dimension)
            best = {**asdict(solved), "objective": objective}
        del problem
        _check_target_loss(sweep, best["loss"])
        if sweep.objects and (folder / MANIFEST).exists():
            log.info("Runs that use an object are made again, since it may have changed")

        @cache  # No executor is started for a comparison that is done already.
        def batch() -> Batch:
            return stack.enter_context(executor(Shared(data, invocation, sweep.objects)))

        stepless = {c.method for c in panels if "step_scale" in refusals(code.method(c.method))}
        try:
            with showing_progress() as progress:
                return _Waves(sweep, folder, best, sources, batch, stepless, progress).run(panels)
        except BaseException:
            log.info(
                "The finished runs are kept in %s, and the same command goes on from them", folder
            )
            raise


@contextmanager
def claim(folder: Path, manifest: str) -> Iterator[None]:
    """Lock a folder that is new, empty, or marked by `manifest` as this command's own."""
    with lock(folder):
        others = any(not path.name.startswith(".") for path in folder.iterdir())
        if others and not (folder / manifest).exists():
            raise InputError(f"{folder} holds other files. Choose a new or empty --out.")
        yield


def _check_target_loss(sweep: Sweep, optimum: float) -> None:
    """Runs that all end short of the target give no ground for choosing among their steps."""
    stop, choosing = sweep.cells[0].target_loss, sweep.tune or sweep.scales
    if stop is None or sweep.target_accuracy or not choosing:
        return
    if stop > optimum + sweep.target_gap:
        raise InputError(
            f"--target-loss {stop:g} would end each run short of the target, f* + "
            f"{sweep.target_gap:g} with f* = {optimum:.9g}. To find the best step for that loss, "
            f"give --target-gap {stop - optimum:.6g} in its place."
        )


def _earlier_optimum(folder: Path, objective: str) -> dict[str, Any] | None:
    if not (folder / MANIFEST).exists():
        return None
    best = files.read_versioned(folder / MANIFEST, VERSION).get("optimum")
    return best if isinstance(best, dict) and best.get("objective") == objective else None


class _Waves:
    def __init__(
        self,
        sweep: Sweep,
        folder: Path,
        best: Mapping[str, Any],
        sources: Sources,
        batch: Callable[[], Batch],
        stepless: set[str],
        progress: Progress,
    ) -> None:
        """`best` is the manifest's record of f*. `stepless` methods have no step to scale."""
        self._sweep, self._folder, self._best = sweep, folder, best
        self._sources, self._batch, self._stepless = sources, batch, stepless
        self._progress = progress
        self._choosing = sweep.tune or bool(sweep.scales)
        self._digest = names.data_digest(sweep.rows)
        self._setting = names.setting_key(sweep.setting, sweep.rows)
        self._entries: dict[str, Entry] = {}

    def run(self, panels: Mapping[Options, str | None]) -> Comparison:
        """`panels` holds the cells before their steps are scaled."""
        remove_report(self._folder)  # The results are about to change, and may stay unfinished.
        while wave := self._listed(panels) or self._searched():
            self._run_wave(wave)
        comparison = self._comparison()
        remarks = list(search.remarks(comparison.groups, comparison.target))
        self._write(remarks)
        return self._comparison(remarks)

    def _listed(self, panels: Mapping[Options, str | None]) -> list[Entry]:
        """The cells that are run whatever the results, and have not been yet."""
        wave = []
        for cell, panel in panels.items():
            scales = () if cell.method in self._stepless else self._sweep.scales
            for scale in scales or [cell.step_scale]:
                entry = self._entry(replace(cell, step_scale=scale), panel, None)
                wave += [entry] * (entry.subfolder not in self._entries)
        return wave

    def _searched(self) -> list[Entry]:
        if not self._sweep.tune:
            return []
        comparison, wave = self._comparison(), []
        for group in comparison.groups:
            if group[0].method not in self._stepless:
                by_seed = {cell.seed: self._entries[cell.folder] for cell in group[0].cells}
                for scale, seed, budget in search.next_trials(group, comparison.target):
                    options = replace(by_seed[seed].options, step_scale=scale)
                    wave.append(self._entry(options, by_seed[seed].panel, budget))
        return wave

    def _entry(self, options: Options, panel: str | None, budget: float | None) -> Entry:
        if options.batch_size and options.target_loss is None and not self._sweep.target_accuracy:
            # Its losses are estimates. Only a run with a target checks them with exact ones.
            options = replace(options, target_loss=self._best["loss"] + self._sweep.target_gap)
        name = names.cell_name(options, self._digest, self._setting, self._sources)
        return Entry(options, panel, f"cells/{name}", budget)

    def _run_wave(self, wave: Sequence[Entry]) -> None:
        folder, target = self._folder, self._comparison().target
        for entry in wave:
            is_new = entry.subfolder not in self._entries
            if is_new and self._sources.has_objects(*names.code_of(entry.options)):
                # Nothing tells whether an object is the same as it was in an earlier call.
                shutil.rmtree(folder / entry.subfolder, ignore_errors=True)
            self._entries[entry.subfolder] = entry
        missing = [entry for entry in wave if not entry.read(folder, target)]
        if skipped := len(wave) - len(missing):
            log.info("Skipping %d of %d runs, which are done already", skipped, len(wave))
        if missing:
            self._make(missing, target, skipped)
        for entry in missing:
            if entry.error == runner.NO_STEP:
                self._stepless.add(entry.options.method)
        for subfolder, entry in list(self._entries.items()):
            scaled = self._choosing and entry.options.step_scale != 1
            if scaled and entry.options.method in self._stepless:
                shutil.rmtree(folder / self._entries.pop(subfolder).subfolder, ignore_errors=True)

    def _make(self, missing: Sequence[Entry], target: Target, skipped: int) -> None:
        sizes, tune = self._sweep.rows.sizes, self._sweep.tune
        so_far = [search.UNFINISHED] * tune

        def ended(entry: Entry) -> None:
            entry.read(self._folder, target)
            options = entry.options
            name = " ".join([options.method, options.uplink, *options.param])
            name += f", step scale {options.step_scale:g}" * self._choosing
            # A diverged run advises a lower --step-scale, which is being tried anyway.
            lost = self._choosing and entry.cell.status == "diverged"
            self._progress.done(f"{name}, seed {options.seed}", "diverged" if lost else entry.error)
            if entry.error or entry.stopped_at is not None:
                self._write(so_far)

        jobs = {
            self._folder / entry.subfolder: (
                entry,
                runner.make_job(entry.options, sizes, target, entry.budget, self._choosing, tune),
            )
            for entry in missing
        }
        self._write(so_far)
        batch = self._batch()  # It may wait for a worker, which is no part of the pace.
        self._progress.add(len(jobs), skipped=skipped, more=tune)
        cells.run_missing(jobs, batch, self._sources, ended)

    def _comparison(self, remarks: Sequence[str] = ()) -> Comparison:
        listed = [entry.cell for entry in self._entries.values()]
        return assemble(self._folder, self._manifest(remarks), listed)

    def _write(self, remarks: Sequence[str]) -> None:
        files.write(self._folder / MANIFEST, json.dumps(self._manifest(remarks), indent=2) + "\n")

    def _manifest(self, remarks: Sequence[str]) -> dict[str, Any]:
        sweep, stepless = self._sweep, sorted(self._stepless) * self._choosing
        once = [f"{name} has no step to scale, so it was not tuned." for name in stepless]
        return {
            "format_version": VERSION,
            "data": sweep.rows.data.source,
            "loss": sweep.cells[0].loss,
            "clients": sweep.cells[0].clients,
            "command": sweep.command,
            "flags": sweep.flags,
            "connections": sweep.setting.connections,
            "target_gap": sweep.target_gap,
            "target_accuracy": sweep.target_accuracy,
            "optimum": self._best,
            "tuning": " ".join([search.RULE] * self._choosing + [search.SEARCH] * sweep.tune),
            "notes": [*sweep.notes, *once, *remarks],
            "cells": [entry.as_json() for entry in self._entries.values()],
        }
