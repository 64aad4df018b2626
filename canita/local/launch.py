"""Sets up a local run, whatever its transport."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from canita.local import TRANSPORTS, inprocess
from canita.local.link import Link
from canita.local.multiplexer import Multiplexer
from canita.local.pooling import pool
from canita.local.workers import Workers, code_options, cores
from canita.system.signals import stopping
from canita_client.data.dataset import Dataset
from canita_client.data.partition import partition
from canita_client.local_data import LocalData
from canita_client.objective.alignment import own_shape
from canita_client.objective.new_rows import conform_tests
from canita_client.objective.problem import Problem, make_problem
from canita_common import limits, linear_model
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.extensions import Extensions, device_for
from canita_server.membership.schema import agree
from canita_server.options import Options, Policy
from canita_server.results import Row
from canita_server.run import Outcome, Run, Watcher
from canita_server.storage.folder import RunFolder, open_folder


def run_local(
    options: Options,
    data: Dataset | Sequence[Dataset] | LocalData,
    *,
    out: Path | None = None,
    resume: bool = False,
    **how: Any,
) -> Outcome:
    """`train`, into the folder `out` if there is one. Raises CanitaError unless it finishes."""
    options = options.with_code(how.get("objects") or Extensions())
    with ExitStack() as stack:
        folder = stack.enter_context(open_folder(out, options, resume)) if out or resume else None
        outcome = train(options, data, folder, **how)
    if error := outcome.error or outcome.late_signal:
        raise error
    return outcome


def train(
    options: Options,
    data: Dataset | Sequence[Dataset] | LocalData,
    folder: RunFolder | None,
    *,
    transport: str = "grpc",
    workers: int | None = None,
    link: Link | None = None,
    device: str | None = None,
    policy: Policy | None = None,
    objects: Extensions | None = None,
    processes: Workers | None = None,
    invocation: Mapping[str, Any] | None = None,
    on_row: Callable[[Row], None] = lambda row: None,
    watcher: Watcher | None = None,
) -> Outcome:
    """`data` is shared out among the clients, or has a data set for each, pooled or not yet.

    `objects` are a user's own, which other processes could not import. A caller
    with slow work to do first can create `processes` before it, so that they start meanwhile.
    """
    counts = _counts(options.clients, transport, workers, link)
    device = device_for(options.model, device)
    with ExitStack() as stack:
        if transport == "grpc" and objects is None:
            processes = processes or stack.enter_context(Workers())
        local_data = holding(options, data)
        if options.test_every and not local_data.data.tests:
            raise InputError("--test-every has nothing to score. Add --test or --holdout.")
        extensions = (objects or Extensions()).load(**code_options(options))
        if not (processes and transport == "grpc"):  # The clients are in this process too.
            extensions.load(model=options.model)
        run = Run(options, policy or Policy(fail_fast=True), folder, extensions, on_row, watcher)
        stack.enter_context(stopping(run.stop))
        if transport == "inprocess":
            inprocess.drive(run, Multiplexer(local_data, counts, extensions, device))
        else:
            from canita.local import loopback

            if processes:
                clients = loopback.in_processes(processes, local_data, counts, options, device)
            else:
                clients = loopback.in_this_process(local_data, counts, extensions, device)
            loopback.drive(run, clients, link)
        return run.outcome({"transport": transport, "workers": len(counts), **(invocation or {})})


def _counts(clients: int, transport: str, workers: int | None, link: Link | None) -> list[int]:
    """How many clients each stream carries."""
    if transport not in TRANSPORTS:
        raise InputError(f"unknown transport {transport!r}. Choose {' or '.join(TRANSPORTS)}.")
    if link and transport != "grpc":
        raise InputError("--link shapes real connections. Use it with --transport grpc.")
    if workers is not None and not (
        isinstance(workers, int) and 1 <= workers <= limits.MAX_CLIENTS
    ):
        raise InputError(f"--workers must be a whole number, at least 1, not {workers}.")
    streams = min(clients, workers or cores())
    return [clients // streams + (i < clients % streams) for i in range(streams)]


def holding(options: Options, data: Dataset | Sequence[Dataset] | LocalData) -> LocalData:
    """Check the data before any client starts, so that a fault is reported once, as bad input."""
    if isinstance(data, LocalData):
        return data
    if not isinstance(data, Dataset):
        return pool(data, options.loss)
    shape = agree([(data.source, own_shape(data, options.loss))], options.loss)
    partition(data.labels, options.clients, "contiguous", options.seed)
    tests = conform_tests(data, shape, options.loss, data.column_labels)
    return LocalData(replace(data, tests=tests))


@dataclass(frozen=True)
class PooledProblem:
    _problem: Problem

    @property
    def dimension(self) -> int:
        return self._problem.dimension

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        values, gradients = self._problem.evaluate(x, values=True)
        assert values is not None
        return float(values[0]), gradients[0]


def pooled_problem(
    options: Options, data: Dataset, objects: Extensions | None = None
) -> PooledProblem:
    """The whole objective f, computed from all the rows in this process."""
    shape = agree([(data.source, own_shape(data, options.loss))], options.loss)
    linear_model.dimension(options.loss, shape, options.intercept, 1)
    objective = (objects or Extensions()).load(options.loss).objectives.get(options.loss)
    terms = {"loss": options.loss, "l2": options.l2, "intercept": options.intercept}
    return PooledProblem(
        make_problem(objective, data, [data.rows], shape, weight=1 / data.total_weight, **terms)
    )
