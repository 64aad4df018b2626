"""Why a server that is there cannot be reached. gRPC reports every failed handshake alike."""

import socket
import ssl

from canita_client.transport.proxy import Proxy
from canita_common.transport.channel import Address, Tls

_TIMEOUT = 3.0


def handshake_fault(address: Address, tls: Tls | None, proxy: Proxy | None = None) -> str | None:
    """Shake hands once, and return what retrying would not cure."""
    first_hop = proxy.address if proxy else address
    try:
        with socket.create_connection((first_hop.host, first_hop.port), _TIMEOUT) as sock:
            if proxy and (status := proxy.request_tunnel(sock, address)) not in range(200, 300):
                return _proxy_fault(status, proxy, address)
            return _tls_fault(sock, address, tls) if tls else _plaintext_fault(sock, address)
    except (OSError, UnicodeError):
        return None


def _proxy_fault(status: int | None, proxy: Proxy, address: Address) -> str | None:
    if status is None:
        return f"what listens at {proxy.address} is not an HTTP proxy. Check --proxy."
    if status in (401, 407) and proxy.authorization:
        return (
            f"the proxy at {proxy.address} rejects the user name and password (HTTP {status}). "
            "Check them in --proxy, and that the proxy allows Basic authentication."
        )
    if status in (401, 407):
        return (
            f"the proxy at {proxy.address} wants a password (HTTP {status}). "
            f"Set CANITA_PROXY or --proxy to http://USER:PASSWORD@{proxy.address}."
        )
    if status in (400, 403, 405, 501):
        return (
            f"the proxy at {proxy.address} refuses to connect to {address} (HTTP {status}). Ask "
            "its administrator to allow CONNECT to that host and port. Many allow only port 443."
        )
    return None  # Such as 502 or 503, while the server is not yet listening.


def _tls_fault(sock: socket.socket, address: Address, tls: Tls) -> str | None:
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


def _plaintext_fault(sock: socket.socket, address: Address) -> str:
    """Raises OSError unless the server speaks TLS. Nothing is sent over the connection."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    context.wrap_socket(sock).close()
    return f"the server at {address} requires TLS. Give this client its certificate with --tls DIR."
