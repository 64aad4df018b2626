"""TCP payload bytes, from the kernel's own counters for each client's connection.

gRPC does not expose its sockets, so they are found among this process's descriptors by their
addresses. Each is duplicated, which keeps its counters readable after gRPC has closed it.
This needs Linux; elsewhere the count is None.
"""

import errno
import ipaddress
import os
import socket
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path

from canita_common.transport.channel import Address

_TCP_INFO = struct.Struct("=B127xQ64xQQ")  # state, bytes_received, bytes_sent, bytes_retrans
_ESTABLISHED = 1

_Endpoint = tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]


class SocketMeter:
    def __init__(self, port: int) -> None:
        self._port = port
        self._available = sys.platform == "linux"
        self._open: dict[_Endpoint, socket.socket] = {}
        self._inodes: set[str] = set()
        self._closed = (0, 0)
        self._lock = threading.Lock()

    def watch(self, peer: Address) -> None:
        """Count a connection from its first byte, if it is still there."""
        with self._lock:
            wanted = _endpoint(peer.host, peer.port)
            if wanted in self._open:  # That may be an ended connection which had the same port.
                self._close_ended()
            if self._available and wanted not in self._open:
                try:
                    self._find(wanted)
                except (OSError, struct.error):
                    self._available = False

    def read(self) -> tuple[int, int] | None:
        """Bytes up and down so far."""
        with self._lock:
            if not self._available:
                return None
            counts = [self._closed, *(_counters(sock)[1:] for sock in self._open.values())]
            return sum(up for up, _ in counts), sum(down for _, down in counts)

    def sweep(self, everything: bool = False) -> None:
        """Close the duplicates of connections that have ended, and keep their counts."""
        with self._lock:
            self._close_ended(everything)

    def _close_ended(self, everything: bool = False) -> None:
        for endpoint, sock in list(self._open.items()):
            state, up, down = _counters(sock)
            if everything or state != _ESTABLISHED:
                self._closed = (self._closed[0] + up, self._closed[1] + down)
                self._open.pop(endpoint).close()

    def _find(self, wanted: _Endpoint) -> None:
        folder = Path("/proc/self/fd")
        for name in reversed(os.listdir(folder)):  # noqa: PTH208
            with suppress(FileNotFoundError):
                inode = os.readlink(f"{folder}/{name}")  # noqa: PTH115
                if inode.startswith("socket:") and inode not in self._inodes:
                    sock = self._duplicate(int(name), wanted)
                    if sock:
                        _counters(sock)  # Raises on an old kernel, which lacks these counters.
                        self._inodes.add(inode)
                        self._open[wanted] = sock
                        return

    def _duplicate(self, descriptor: int, wanted: _Endpoint) -> socket.socket | None:
        try:
            copy = os.dup(descriptor)
        except OSError as error:
            if error.errno == errno.EBADF:  # Closed in the meantime.
                return None
            raise
        try:
            # The duplicate shares its blocking mode with gRPC's descriptor. With this flag, Python
            # leaves the mode alone even if the program has called socket.setdefaulttimeout.
            sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, fileno=copy)
        except OSError:
            os.close(copy)
            return None
        with suppress(OSError):
            if sock.family in (socket.AF_INET, socket.AF_INET6):
                ours = sock.getsockname()[1] == self._port
                if ours and _endpoint(*sock.getpeername()[:2]) == wanted:
                    return sock
        sock.close()
        return None


def _endpoint(host: str, port: int) -> _Endpoint:
    address = ipaddress.ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address, port


def _counters(sock: socket.socket) -> tuple[int, int, int]:
    info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    state, received, sent, resent = _TCP_INFO.unpack(info)
    return state, received, sent - resent
