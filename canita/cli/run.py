"""`canita run`."""

import logging
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from canita.cli.data_options import data_of_clients, held_out_options, read_options
from canita.cli.groups import Group
from canita.cli.model_options import device_option
from canita.cli.progress import conclude, progress
from canita.cli.repeats import PathCheckingCommand
from canita.cli.training_options import run_options, training_options
from canita.local import TRANSPORTS
from canita.local.link import Link
from canita.local.workers import Workers
from canita_client.data.options import Purpose, ReadOptions
from canita_common.errors import InputError
from canita_server.options import Options, Policy
from canita_server.storage.folder import open_folder


@click.command(
    cls=PathCheckingCommand,
    first=[
        "--data",
        "--label",
        "--auto",
        "--clients",
        "--method",
        "--compressor",
        "--rounds",
        "--out",
    ],
    short_help="Train a whole federation on this machine.",
)
@data_of_clients(default="synthetic")
@held_out_options
@read_options
@training_options()
@run_options
@Group.MACHINES.option(
    "--workers",
    type=int,
    metavar="W",
    help="Client processes, with a connection each, that share the clients.  "
    "[default: one per core]",
)
@Group.MACHINES.option(
    "--transport",
    type=click.Choice(TRANSPORTS),
    default="grpc",
    help="Both give the same model, bit for bit.",
)
@Group.MACHINES.option(
    "--link", metavar="RATE,RTT", help="Slow every connection down, as in 1Mbit,40ms."
)
@device_option
def command(
    sources: tuple[str, ...],
    tests: tuple[str, ...],
    holdout: float | None,
    read: ReadOptions,
    options: Options,
    out: Path | None,
    resume: bool,
    no_report: bool,
    limits: dict[str, Any],
    workers: int | None,
    transport: str,
    link: str | None,
    device: str | None,
) -> None:
    """Train a whole federation on this machine: a server, and clients over loopback gRPC."""
    policy, line = Policy(**limits, fail_fast=True), None if link is None else Link.parse(link)
    several = len(sources) > 1
    if several:
        options = _one_client_each(options, len(sources))
    data: dict[str, Any] = {"files": sources} if several else {"data": sources[0]}
    data |= {name: given for name, given in (("test", tests), ("holdout", holdout)) if given}
    logging.getLogger("canita.client").setLevel(logging.ERROR)
    with (
        open_folder(out, options, resume) as folder,
        Workers() if transport == "grpc" else nullcontext() as processes,
    ):
        # Only now, while the workers' own imports take another core.
        from canita.local.launch import train
        from canita_client.data import load
        from canita_client.data.held_out import with_test_rows

        purpose = Purpose(
            resumed_features=folder.saved.federation.shape.names if folder.saved else ()
        )
        parts = [load(source, read, purpose) for source in sources]
        parts = with_test_rows(parts, tests, holdout, lambda test, use: load(test, read, use))
        with progress(options.rounds) as show:
            outcome = train(
                options,
                parts if several else parts[0],
                folder,
                transport=transport,
                workers=workers,
                link=line,
                device=device,
                policy=policy,
                processes=processes,
                invocation={"command": "run", **data, **asdict(read), "link": link},
                on_row=show,
            )
        conclude(outcome, report=not no_report)


def _one_client_each(options: Options, files: int) -> Options:
    origin = click.get_current_context().get_parameter_source("clients")
    if origin is not ParameterSource.DEFAULT and options.clients != files:
        raise InputError(
            f"--clients is {options.clients}, but each of the {files} --data files is one client. "
            "Leave out --clients."
        )
    if options.partition != Options.partition:
        raise InputError(
            f"--partition {options.partition} divides one file, but each of the {files} --data "
            "files is one client. Leave out --partition."
        )
    return replace(options, clients=files)
