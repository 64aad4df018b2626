"""`canita run`."""

import logging
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from canita.cli.data_options import read_options, training_data
from canita.cli.progress import conclude, progress
from canita.cli.training_options import run_options, training_options
from canita.link import Link
from canita.local import TRANSPORTS
from canita.local.workers import Workers
from canita_client.data import ReadOptions
from canita_server.folder import open_folder
from canita_server.options import Options, Policy


@click.command(short_help="Train a whole federation on this machine.")
@training_data(default="synthetic")
@read_options
@training_options()
@run_options
@click.option(
    "--workers",
    type=int,
    metavar="W",
    help="Client processes, with a connection each, that share the clients.  "
    "[default: one per core]",
)
@click.option(
    "--transport",
    type=click.Choice(TRANSPORTS),
    default="grpc",
    help="Both give the same model, bit for bit.",
)
@click.option("--link", metavar="RATE,RTT", help="Slow every connection down, as in 1Mbit,40ms.")
def command(
    data: str,
    read: ReadOptions,
    options: Options,
    out: Path | None,
    resume: bool,
    no_report: bool,
    limits: dict[str, Any],
    workers: int | None,
    transport: str,
    link: str | None,
) -> None:
    """Train a whole federation on this machine: a server, and clients over loopback gRPC."""
    policy, line = Policy(**limits, fail_fast=True), None if link is None else Link.parse(link)
    logging.getLogger("canita.client").setLevel(logging.ERROR)
    with (
        open_folder(out, options, resume) as folder,
        Workers() if transport == "grpc" else nullcontext() as processes,
    ):
        # Only now, while the workers' own imports take another core.
        from canita.local.launch import train
        from canita_client.data import load

        rows = load(data, read)
        with progress(options.rounds) as show:
            outcome = train(
                options,
                rows,
                folder,
                transport=transport,
                workers=workers,
                link=line,
                policy=policy,
                processes=processes,
                invocation={"command": "run", "data": data, **asdict(read), "link": link},
                on_row=show,
            )
        conclude(outcome, report=not no_report)
