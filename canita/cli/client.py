"""`canita client`."""

import logging
import socket
from pathlib import Path

import click

from canita.cli.data_options import held_out_options, read_options, training_data
from canita.cli.groups import Group
from canita.cli.model_options import device_option
from canita.cli.network_options import Seconds, network_options, server_option
from canita.cli.repeats import PathCheckingCommand
from canita.model.site_folder import SiteFolder
from canita.system import client_process, loop
from canita_client.data import ReadOptions, load
from canita_client.data.held_out import with_test_rows
from canita_client.disclosure import check_small_site, without_telling_tests
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_client.transport.connection import DEFAULT_RECONNECT_TIMEOUT, Route, participate
from canita_client.transport.proxy import Proxy
from canita_common import limits
from canita_common.errors import InputError, RunError
from canita_common.extensions import Extensions, device_for
from canita_common.transport.channel import Address, choose_security

log = logging.getLogger("canita.client")

_ASK_AGAIN = (
    "The server needs canita 0.2 or later. If it has that, repeat its command with --resume, and "
    "start this client again."
)


@click.command(
    cls=PathCheckingCommand,
    first=["--server", "--tls", "--data", "--label", "--out"],
    short_help="Take part in a server's run.",
)
@server_option
@training_data(required=True)
@held_out_options
@read_options
@Group.RESULTS.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the final model, the coefficient table and this site's test metrics here.",
)
@Group.DATA.option(
    "--shard",
    is_flag=True,
    help="The data is the whole set: take the part for the rank that the server assigns.",
)
@Group.DATA.option(
    "--count",
    type=click.IntRange(1, limits.MAX_CLIENTS),
    default=1,
    metavar="K",
    help="With --shard, host K clients on one stream.",
)
@Group.DATA.option(
    "--name",
    metavar="NAME",
    help="For logs, and the order of ranks.  [default: the file's name; with --shard, the host's]",
)
@Group.PRIVACY.option(
    "--disclose-labels",
    is_flag=True,
    help="The labels are classes, though they look like measurements or names: send them to the "
    "server.",
)
@Group.PRIVACY.option(
    "--min-rows",
    type=click.IntRange(min=1),
    metavar="N",
    help="Do not join with fewer usable rows or test rows, nor disclose a level or a group of "
    "scores that fewer rows hold.  [default: only warn]",
)
@Group.MODEL.option(
    "--loss", metavar="MODULE:NAME", help="Your own loss, if the server asks for it."
)
@Group.METHOD.option(
    "--compressor", metavar="MODULE:NAME", help="Your own compressor, if the server asks for it."
)
@Group.METHOD.option(
    "--downlink", metavar="MODULE:NAME", help="Likewise, for what the server sends."
)
@Group.METHOD.option(
    "--method", metavar="MODULE:NAME", help="Your own method, if the server asks for it."
)
@Group.MODEL.option(
    "--model", metavar="MODULE:NAME", help="Your network, if the server asks for it."
)
@device_option
@network_options
@Group.CONNECTION.option(
    "--proxy",
    "proxy_url",
    metavar="URL",
    help="Connect through this HTTP proxy, http://[USER:PASSWORD@]HOST:PORT. Put a URL with a "
    "password in CANITA_PROXY, where the machine's other users cannot see it.",
)
@Group.TIME_LIMITS.option(
    "--reconnect-timeout",
    type=Seconds(min=0),
    default=DEFAULT_RECONNECT_TIMEOUT,
    metavar="SECONDS",
    help="Give up when the server cannot be reached for this long, at first or later.",
)
def command(
    server: str,
    data: str,
    tests: tuple[str, ...],
    holdout: float | None,
    read: ReadOptions,
    out: Path | None,
    shard: bool,
    count: int,
    name: str | None,
    disclose_labels: bool,
    min_rows: int | None,
    loss: str | None,
    compressor: str | None,
    downlink: str | None,
    method: str | None,
    model: str | None,
    device: str | None,
    tls: Path | None,
    insecure: bool,
    keepalive: float,
    proxy_url: str | None,
    reconnect_timeout: float,
) -> None:
    """Take part in a server's run. The training options come from the server."""
    if count > 1 and not shard:
        raise InputError("--count divides one whole data set among its clients. Add --shard.")
    address, proxy = Address.parse(server), Proxy.parse(proxy_url) if proxy_url else None
    security = choose_security(address, tls, insecure, via=proxy.address if proxy else None)
    route = Route(address, security, keepalive, reconnect_timeout, proxy)
    device = device_for(model, device)
    extensions = Extensions().load(loss, compressor, downlink, method, model)
    name = name or (socket.gethostname() if shard else Path(data).name)
    # A file's name need not be valid Unicode, but a protobuf string must be.
    name = name.encode(errors="replace").decode()[: limits.MAX_NAME_LENGTH]
    folder = SiteFolder(out, name) if out else None
    (rows,) = with_test_rows(
        [load(data, read)], tests, holdout, lambda test, use: load(test, read, use)
    )
    check_small_site(rows, min_rows)
    rows = without_telling_tests(rows)
    participant = Participant(
        *(LocalData(rows), name, count * shard, extensions),
        local=False,
        disclose_labels=disclose_labels,
        min_rows=min_rows,
        keep=folder.keep if folder else None,
        device=device,
    )
    client_process.tune()
    loop.run(participate(participant, route))
    log.info("the run is finished")
    if rows.tests and not participant.scored:
        log.warning("the server never asked for the test rows' scores. %s", _ASK_AGAIN)
    if folder:
        _show(folder)


def _show(folder: SiteFolder) -> None:
    from canita.report import findings

    if folder.summary is None:
        raise RunError(f"the run ended without a result for {folder.path}. {_ASK_AGAIN}")
    lines = findings.as_text(folder.summary)
    lines += ["The model is not known to have converged."] * (not folder.summary["converged"])
    click.echo("\n".join([*lines, f"Results are in {folder.path}"]))
