"""Addresses, TLS folders and the gRPC settings that must agree at both ends."""

import ipaddress
import os
import socket
import ssl
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from canita_common import limits
from canita_common.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_KEEPALIVE = 10.0
SHORTEST_KEEPALIVE = 0.1
LOCAL_KEEPALIVE = 3600.0
"""For a local run, where no network can fail and the launcher watches the processes."""

SILENT_INTERVALS = 7
"""A peer is dropped when nothing has come from it for this many keepalive intervals."""

_INTERVALS_BEFORE_PING = 3
_LONGEST_MS = 2**31 - 2


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.strip().rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        host = host[1:-1] if bracketed else host
        bad_host = not host or "/" in host or " " in host or not host.isprintable()
        bad_host = bad_host or (":" in host and not bracketed)
        if bad_host or not (port.isascii() and port.isdigit() and int(port) < 2**16):
            raise InputError(
                f"{text!r} is not an address. Write HOST:PORT, as in {DEFAULT_ADDRESS}, "
                "example.org:50051 or [::1]:50051."
            )
        return cls(_canonical(host), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def target(self) -> str:
        """For gRPC. The scheme keeps a host called "unix" or "dns" from being read as one."""
        return f"dns:///{self}".replace("%", "%25")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def _canonical(host: str) -> str:
    """gRPC compares an IPv6 address with those of a certificate as text, in this spelling."""
    address, percent, zone = host.partition("%")
    with suppress(OSError, ValueError):
        packed = socket.inet_pton(socket.AF_INET6, address)
        return socket.inet_ntop(socket.AF_INET6, packed) + percent + zone
    return host


@dataclass(frozen=True)
class Tls:
    """The files of a `--tls` folder."""

    ca: Path
    certificate: Path
    key: Path

    @classmethod
    def find(cls, folder: Path) -> "Tls":
        """Raises InputError if the files are missing, or could not serve for a handshake."""
        from canita_common.transport.certificates import check_certificates

        ours = cls(folder / "ca.pem", folder / "cert.pem", folder / "key.pem")
        kubernetes = cls(folder / "ca.crt", folder / "tls.crt", folder / "tls.key")
        tls = kubernetes if os.path.exists(kubernetes.certificate) else ours  # noqa: PTH110
        try:
            tls.read()
            check_certificates(tls.certificate, tls.ca)
            tls.client_context()
        except ssl.SSLError as error:
            raise InputError(
                f"--tls {folder}: the files are not a PEM CA, a certificate and its unencrypted "
                f"key ({error.reason or error.strerror}). `canita certs` makes such folders."
            ) from None
        except OSError as error:
            raise InputError(
                f"--tls {folder}: cannot read {error.filename}: {error.strerror}. The folder needs "
                "ca.pem, cert.pem and key.pem, like DIR/server or DIR/client-0 of `canita certs`."
            ) from None
        return tls

    def read(self) -> tuple[bytes, bytes, bytes]:
        """The CA, the key and the certificate, in the order that gRPC takes them."""
        return self.ca.read_bytes(), self.key.read_bytes(), self.certificate.read_bytes()

    def client_context(self) -> ssl.SSLContext:
        """For checking the files and explaining failed handshakes, on which gRPC says little."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.ca)
        context.load_cert_chain(self.certificate, self.key, password="")
        context.set_alpn_protocols(["h2"])
        # Object to nothing that gRPC accepts: a CA that is not a root, or an old kind of key.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.set_ciphers("DEFAULT:@SECLEVEL=0")
        return context


def choose_security(
    address: Address, folder: Path | None, insecure: bool, via: Address | None = None
) -> Tls | None:
    """`via` is a proxy on the way to `address`."""
    if folder is not None and insecure:
        raise InputError("--tls and --insecure contradict each other. Give only one.")
    if folder is not None:
        return Tls.find(folder)
    for name, hop in ((f"{address}", address), (f"the proxy at {via}", via)):
        if hop and not (insecure or hop.is_loopback):
            raise InputError(
                f"{name} is not a loopback address, and plaintext would expose the model and the "
                "gradients. Give --tls DIR (see `canita certs`), or --insecure on a trusted "
                "network."
            )
    return None


def grpc_options(keepalive: float) -> list[tuple[str, int]]:
    """Settings for either end. `heartbeat.py` explains how dead peers are found.

    gRPC answers pings on threads of its own, so a peer that is busy computing is not silent.
    """

    def intervals(count: int) -> int:
        return min(max(1, round(1000 * count * keepalive)), _LONGEST_MS)

    return [
        ("grpc.max_send_message_length", limits.MAX_MESSAGE_BYTES),
        ("grpc.max_receive_message_length", limits.MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", intervals(_INTERVALS_BEFORE_PING)),
        ("grpc.http2.ping_timeout_ms", intervals(SILENT_INTERVALS - _INTERVALS_BEFORE_PING)),
        # Only a last resort, an hour by default. gRPC documents it as a limit for pings, but also
        # sets TCP_USER_TIMEOUT to it, which runs while a slow relay's receive window is closed.
        ("grpc.keepalive_timeout_ms", intervals(360)),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.settings_timeout", 3_600_000),
        # Never answer pings with too_many_pings: the two ends may have different intervals.
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.max_ping_strikes", 0),
        # No gzip, with which a peer could make a small message take a gigabyte.
        ("grpc.compression_enabled_algorithms_bitset", 1),
        # A fixed flow-control window, wider than TCP's. gRPC would size it with pings, and these
        # too can time out behind a large message.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", 2**24),
        ("grpc.enable_http_proxy", 0),
        ("grpc.so_reuseport", 0),
        ("grpc.enable_retries", 0),
        ("grpc.use_local_subchannel_pool", 1),
    ]
