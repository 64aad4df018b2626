"""`canita health`."""

from pathlib import Path

import click

from canita.cli.groups import Group
from canita.cli.network_options import Seconds, server_option, tls_option
from canita.cli.repeats import PathCheckingCommand
from canita_common.errors import RunError
from canita_common.transport.channel import Address, Tls


@click.command(cls=PathCheckingCommand, short_help="Ask a server whether it is serving.")
@server_option
@tls_option
@Group.TIME_LIMITS.option(
    "--timeout", type=Seconds(0, 3600), default=10.0, metavar="SECONDS", help="How long to wait."
)
def command(server: str, tls: Path | None, timeout: float) -> None:
    """Ask a server's standard gRPC health service, and exit with 0 if it is serving."""
    import grpc
    from grpc_health.v1 import health_pb2, health_pb2_grpc

    address, options = Address.parse(server), [("grpc.enable_http_proxy", 0)]
    if tls:
        credentials = grpc.ssl_channel_credentials(*Tls.find(tls).read())
        channel = grpc.secure_channel(address.target, credentials, options)
    else:
        channel = grpc.insecure_channel(address.target, options)
    with channel:
        try:
            check = health_pb2_grpc.HealthStub(channel).Check
            status = check(health_pb2.HealthCheckRequest(), timeout=timeout).status
        except grpc.RpcError as error:
            raise RunError(
                f"no answer from {address} ({error.code().name}). Check --server and --tls."
            ) from None
    if status != health_pb2.HealthCheckResponse.SERVING:
        raise RunError(f"{address} is shutting down.")
    click.echo("SERVING")
