"""Opening a port, with the reason if that fails, which gRPC does not give."""

import errno
import socket
import sys

import grpc

from canita_common.errors import InputError, RunError
from canita_common.transport.channel import Address, Tls


def bind(server: grpc.aio.Server, address: Address, tls: Tls | None, flag: str) -> Address:
    """Return the address that was bound. `flag` is the option that errors name."""
    if address.host == "::" and not _has_ipv6():
        address = Address("0.0.0.0", address.port)
    _check_free(address, flag)
    try:
        if tls is None:
            return Address(address.host, server.add_insecure_port(str(address)))
        ca, key, certificate = tls.read()
        credentials = grpc.ssl_server_credentials(
            [(key, certificate)], ca, require_client_auth=True
        )
        return Address(address.host, server.add_secure_port(str(address), credentials))
    except RuntimeError:
        raise RunError(f"cannot listen on {address}. Choose another {flag}.") from None


def _has_ipv6() -> bool:
    try:
        socket.socket(socket.AF_INET6).close()
    except OSError:
        return False
    return True


def _check_free(address: Address, flag: str) -> None:
    """Try every address of a name: gRPC would settle for one, though another is in use."""
    problem, usable = "", False
    try:
        candidates = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        candidates, problem = [], "the host name is unknown"
    for family, kind, _, _, where in candidates:
        try:
            with socket.socket(family, kind) as probe:
                # On Unix this ignores an earlier server's closed connections. Windows does that
                # unasked, and with the option would bind even a port that is in use.
                if sys.platform != "win32":
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(where)
            usable = True
        except OSError as error:
            problem = error.strerror or str(error)
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {address}: the port is already in use. Stop what is using "
                    f"it, or choose another with {flag}."
                ) from None
            if error.errno == errno.EACCES:  # On Windows, also a port that is held exclusively.
                raise InputError(
                    f"cannot listen on {address}: the system reserves that port, or another "
                    f"program holds it. Choose another with {flag}."
                ) from None
    if not usable:
        raise InputError(
            f"cannot listen on {address}: {problem}. Give {flag} an address of this machine."
        )
