"""Addresses, TLS folders and the gRPC settings that must agree at both ends."""

import ipaddress
import os
import ssl
from dataclasses import dataclass
from pathlib import Path

from canita_common import limits
from canita_common.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_KEEPALIVE = 10.0
LOCAL_KEEPALIVE = 3600.0
"""For a local run, where no line can die, and `--link` can hold up a ping for minutes."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        host, _, port = text.strip().rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        host = host[1:-1] if bracketed else host
        bad_host = not host or "/" in host or " " in host or (":" in host and not bracketed)
        if bad_host or not (port.isascii() and port.isdigit() and int(port) < 2**16):
            raise InputError(
                f"{text!r} is not an address. Write HOST:PORT, as in {DEFAULT_ADDRESS}, "
                "example.org:50051 or [::1]:50051."
            )
        return cls(host, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def target(self) -> str:
        """For gRPC. The scheme keeps a host called "unix" or "dns" from being read as one."""
        return f"dns:///{self}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


@dataclass(frozen=True)
class Tls:
    """The files of a `--tls` folder."""

    ca: Path
    certificate: Path
    key: Path

    @classmethod
    def find(cls, folder: Path) -> "Tls":
        ours = cls(folder / "ca.pem", folder / "cert.pem", folder / "key.pem")
        kubernetes = cls(folder / "ca.crt", folder / "tls.crt", folder / "tls.key")
        tls = kubernetes if os.path.exists(kubernetes.certificate) else ours  # noqa: PTH110
        try:
            tls.read()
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
        return context


def choose_security(address: Address, folder: Path | None, insecure: bool) -> Tls | None:
    if folder is not None and insecure:
        raise InputError("--tls and --insecure contradict each other. Give only one.")
    if folder is not None:
        return Tls.find(folder)
    if not (insecure or address.is_loopback):
        raise InputError(
            f"{address} is not a loopback address, and plaintext would expose the model and the "
            "gradients. Give --tls DIR (see `canita certs`), or --insecure on a trusted network."
        )
    return None


def grpc_options(keepalive: float) -> list[tuple[str, int]]:
    """Settings for either end. A silent peer is pinged every `keepalive` seconds.

    gRPC answers pings on threads of its own, so a peer that is busy computing is not silent.
    """
    interval = max(1, round(keepalive * 1000))
    return [
        ("grpc.max_send_message_length", limits.MAX_MESSAGE_BYTES),
        ("grpc.max_receive_message_length", limits.MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", interval),
        # This is TCP's limit for an acknowledgement, on Linux. It finds a dead host or line.
        ("grpc.keepalive_timeout_ms", interval),
        ("grpc.keepalive_permit_without_calls", 1),
        # This finds a frozen process, or a dead one behind a proxy. It is longer because on a thin
        # link a ping may queue behind a large message.
        ("grpc.http2.ping_timeout_ms", 6 * interval),
        ("grpc.http2.settings_timeout", 3_600_000),
        # Never answer pings with too_many_pings: the two ends may have different intervals.
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.http2.max_ping_strikes", 0),
        # No gzip, with which a peer could make a small message take a gigabyte.
        ("grpc.compression_enabled_algorithms_bitset", 1),
        # A fixed window, wider than TCP's, in place of the pings by which gRPC would find one.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", 2**24),
        ("grpc.enable_http_proxy", 0),
        ("grpc.so_reuseport", 0),
        ("grpc.enable_retries", 0),
        ("grpc.use_local_subchannel_pool", 1),
    ]
