"""Why a server that is there cannot be reached. gRPC reports every failed handshake alike."""

import socket
import ssl

from canita_common.channel import Address, Tls

_TIMEOUT = 3.0


def handshake_fault(address: Address, tls: Tls | None) -> str | None:
    """Shake hands once, and return what retrying would not cure."""
    try:
        with socket.create_connection((address.host, address.port), _TIMEOUT) as sock:
            return _as_member(sock, address, tls) if tls else _as_stranger(sock, address)
    except (OSError, UnicodeError):
        return None


def _as_member(sock: socket.socket, address: Address, tls: Tls) -> str | None:
    rejected = (
        f"the server at {address} rejects this client's certificate {tls.certificate}. "
        "Use one that the server's CA issued and that has not expired."
    )
    try:
        secured = tls.client_context().wrap_socket(sock, server_hostname=address.host)
    except ssl.SSLCertVerificationError as error:
        return (
            f"cannot verify the server at {address}: {error.verify_message.rstrip('.')}. Its "
            f"certificate must name {address.host} and be issued by the CA in {tls.ca}."
        )
    except ssl.SSLError as error:
        reason = error.reason or ""
        if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return f"the server at {address} does not use TLS. Give --tls to both ends or neither."
        return rejected if "ALERT" in reason else None
    with secured:
        try:  # Under TLS 1.3 the server judges the client after the handshake, and then speaks.
            return None if secured.recv(1) else rejected
        except (ssl.SSLError, ConnectionError):
            return rejected


def _as_stranger(sock: socket.socket, address: Address) -> str:
    """Raises OSError unless the server speaks TLS. Nothing is sent over the connection."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    context.wrap_socket(sock).close()
    return f"the server at {address} requires TLS. Give this client its certificate with --tls DIR."
