"""An HTTP proxy, through which a client reaches its server by a CONNECT tunnel."""

import re
import socket
from base64 import b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit

from canita_common.errors import InputError
from canita_common.transport.channel import Address

_LONGEST_RESPONSE = 2**16


@dataclass(frozen=True)
class Proxy:
    address: Address
    authorization: str | None = field(default=None, repr=False)
    """The header line that carries the user name and the password."""

    @classmethod
    def parse(cls, url: str) -> "Proxy":
        """No error quotes the URL, because any part of a malformed one may be the password."""
        url = url.strip()
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            host, port = parts.hostname or "", 80 if parts.port is None else parts.port
            address = Address.parse(str(Address(host, port)))
            if not port or parts.path not in ("", "/") or parts.query or parts.fragment:
                raise ValueError
            user, password = map(unquote_to_bytes, (parts.username or "", parts.password or ""))
        except (ValueError, InputError):
            raise InputError(
                "--proxy is not a proxy's URL. Write http://HOST:PORT or "
                "http://USER:PASSWORD@HOST:PORT, with %2F for a / in the password, %3F for ?, "
                "%23 for #, %5B for [, %5D for ] and %25 for %."
            ) from None
        if parts.scheme != "http":
            raise InputError(
                "--proxy must begin with http://, since SOCKS and HTTPS proxies are not supported. "
                "With --tls, all that passes through an HTTP proxy is still encrypted."
            )
        if not (user or password):
            return cls(address)
        token = b64encode(user + b":" + password).decode()
        return cls(address, f"Proxy-Authorization: Basic {token}")

    def grpc_options(self, server: Address) -> list[tuple[str, str]]:
        """For a channel to this proxy's address.

        They are what gRPC derives from its option `grpc.http_proxy`. That option itself would let
        `no_proxy` in the environment bypass the proxy, and cannot take a password with an @.
        """
        options = [
            ("grpc.http_connect_server", str(server)),
            ("grpc.default_authority", str(server)),  # The name that its certificate must hold.
        ]
        if self.authorization:
            options.append(("grpc.http_connect_headers", self.authorization.replace(": ", ":")))
        return options

    def request_tunnel(self, sock: socket.socket, server: Address) -> int | None:
        """Send CONNECT on a socket to this proxy. Return the status, or None if it is not HTTP."""
        lines = [f"CONNECT {server} HTTP/1.0", f"Host: {server}", self.authorization]
        sock.sendall("\r\n".join(filter(None, lines)).encode() + b"\r\n\r\n")
        head = b""
        while not head.endswith((b"\r\n\r\n", b"\n\n")):
            byte = sock.recv(1)  # What follows the header is the server's, and must stay unread.
            if not byte:
                raise ConnectionError("the proxy closed the connection")
            head += byte
            if not b"HTTP/".startswith(head[:5]) or len(head) > _LONGEST_RESPONSE:
                return None
        status = re.match(rb"HTTP/\S+ +(\d{3})", head)
        return int(status[1]) if status else None
