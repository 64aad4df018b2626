"""TCP payload bytes, from the kernel's own counters for each client's connection.

gRPC does not expose its sockets, so they are found among this process's descriptors by their
addresses. Each is duplicated, which keeps its counters readable after gRPC has closed it.
This needs Linux; elsewhere the count is None.
"""

import errno
import ipaddress
import os
import socket
import stat
import struct
import sys
import threading
from contextlib import suppress

from canita_common.transport.channel import Address

_TCP_INFO = struct.Struct("=B127xQ64xQQ")  # state, bytes_received, bytes_sent, bytes_retrans
_ESTABLISHED = 1

_Endpoint = tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]


class SocketMeter:
    def __init__(self, port: int) -> None:
        self._port = port
        self._available = sys.platform == "linux"
        self._open: dict[_Endpoint, socket.socket] = {}
        self._inodes: set[int] = set()  # Of the connections that have been watched.
        self._noticed: dict[_Endpoint, int] = {}  # Descriptors of connections not yet watched.
        self._unseen = 0  # The lowest descriptor that was free when they were last searched.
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
        """A new connection gets the lowest free descriptor, so all are searched only if need be."""
        for search in (self._search_new, self._search_all):
            search()
            if wanted in self._noticed and (found := self._duplicate(self._noticed.pop(wanted))):
                endpoint, sock = found
                if endpoint == wanted:  # Or else the descriptor has been used again.
                    _counters(sock)  # Raises on an old kernel, which lacks these counters.
                    self._inodes.add(os.fstat(sock.fileno()).st_ino)
                    self._open[wanted] = sock
                    return
                sock.close()

    def _search_new(self) -> None:
        while self._notice(self._unseen):
            self._unseen += 1

    def _search_all(self) -> None:
        self._noticed.clear()
        used = set(filter(self._notice, map(int, os.listdir("/proc/self/fd"))))  # noqa: PTH208
        self._unseen = min(set(range(len(used) + 1)) - used)

    def _notice(self, descriptor: int) -> bool:
        """Note whose connection it is, if anyone's. Return whether the descriptor is open."""
        try:
            status = os.fstat(descriptor)
        except OSError:
            return False
        is_new = stat.S_ISSOCK(status.st_mode) and status.st_ino not in self._inodes
        if is_new and (found := self._duplicate(descriptor)):
            endpoint, sock = found
            self._noticed[endpoint] = descriptor
            sock.close()
        return True

    def _duplicate(self, descriptor: int) -> tuple[_Endpoint, socket.socket] | None:
        """With its peer's address. None unless it is a connection to this server's port."""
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
            is_tcp = sock.family in (socket.AF_INET, socket.AF_INET6)
            if is_tcp and sock.getsockname()[1] == self._port:
                return _endpoint(*sock.getpeername()[:2]), sock
        sock.close()
        return None


def _endpoint(host: str, port: int) -> _Endpoint:
    address = ipaddress.ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address, port


def _counters(sock: socket.socket) -> tuple[int, int, int]:
    info = sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    state, received, sent, resent = _TCP_INFO.unpack(info)
    return state, received, sent - resent
