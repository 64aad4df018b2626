"""What `run` and `server` show: progress on standard error, and the result on standard output."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import click

from canita.report import caveats, findings, write_run_report
from canita.report.traffic import ASIDES
from canita.report.units import size
from canita_common.errors import CanitaError, RunError
from canita_server.results import Row
from canita_server.run import Outcome

log = logging.getLogger("canita")

_LOG_EVERY = 5.0


@contextmanager
def progress(rounds: int) -> Iterator[Callable[[Row], None]]:
    """Yield a function to call with each row: it drives a bar on a terminal, else log lines."""
    if not sys.stderr.isatty():
        yield _logger(rounds)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (
        "round",
        MofNCompleteColumn(),
        BarColumn(),
        TimeRemainingColumn(),
        "{task.description}",
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, due = bar.add_task("", total=rounds, visible=False), 0.0

        def show(row: Row) -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + 0.1
                bar.update(task, completed=row.round, description=_state(row), visible=True)

        yield show


def _logger(rounds: int) -> Callable[[Row], None]:
    due, tenth = 0.0, max(1, rounds // 10)

    def show(row: Row) -> None:
        nonlocal due
        if row.round % tenth == 0 or time.monotonic() >= due:
            due = time.monotonic() + _LOG_EVERY
            log.info("round %d of %d: %s", row.round, rounds, _state(row))

    return show


def _state(row: Row) -> str:
    up, down = size(row.message_bytes_up), size(row.message_bytes_down)
    loss = f"{row.loss:.4g} (an estimate)" if row.loss_is_estimate else f"{row.loss:.7g}"
    return f"loss {loss}, {up} up and {down} down in all"


def conclude(outcome: Outcome, report: bool) -> None:
    """Print the closing summary and draw the report. Raises the run's error, if it had one."""
    summary, error = outcome.summary, outcome.error
    assert outcome.folder is not None
    if error:
        if report and summary["status"] == "diverged":  # Its curve shows when it went wrong.
            with suppress(CanitaError):
                write_run_report(outcome.folder)
        raise RunError(" ".join(filter(None, [str(error), summary["advice"]])))
    verdict = "converged" if summary.get("converged") else "not converged"
    lines = [
        f"Finished after {summary['rounds']:,} rounds in {summary['training_seconds']:.1f} s: "
        f"{summary['reason']}.",
        f"  loss        {summary['loss']:.7g}" + f", {verdict}" * ("converged" in summary),
    ]
    if modelled := summary.get("modelled_class"):
        lines.append(f"  models      the probability of {modelled}")
    if each := summary.get("per_client"):  # A summary of canita 0.1 has none.
        up, down = size(each["message_bytes_up"]), size(each["message_bytes_down"])
        lines.append(f"  per client  {up} up, {down} down, on a connection of its own")
    for way in ("up", "down"):
        counts = {kind: summary[f"{kind}_bytes_{way}"] for kind in ("payload", "message", "socket")}
        counts |= {use: summary.get(f"{name}_bytes_{way}") or None for name, use in ASIDES.items()}
        shown = [f"{size(n)} {kind}" for kind, n in counts.items() if n is not None]
        lines.append(f"  {'all ' + way:<10}  {', '.join(shown)}")
    lines += findings.as_text(summary)
    lines += [f"Warning: {warning}" for warning in summary.get("warnings", ())]
    lines += caveats.of_run(summary)
    click.echo("\n".join([*lines, *filter(None, [summary["advice"]])]))
    if report:
        write_run_report(outcome.folder)
    click.echo(f"Results are in {outcome.folder}")
