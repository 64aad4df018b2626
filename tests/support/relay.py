"""A TCP relay on loopback that counts bytes, and slows or breaks connections on request.

It shares no code with the product, so it can witness the product's own counts. "Up" is from
whoever connects to the target, and "down" is the way back.
"""

import contextlib
import socket
import socketserver
import threading
import time


class Relay:
    """`with Relay(port) as relay` forwards `relay.address` to 127.0.0.1:port."""

    def __init__(self, target_port, rate=None):
        self.target_port = target_port
        self.rate = rate
        """Bytes a second, for each connection and direction. The rest waits at the sender."""
        self.carried = {"up": 0, "down": 0}
        self.connections = 0
        self.cuts = 0
        """How many of the cuts that `cut_after` ordered have happened."""
        self._changed = threading.Condition()
        self._open = set()
        self._silent = set()
        self._silence_new = False
        self._stalled = set()
        self._stall_after = self.stalled_at = None
        self._held = None
        self._budget = {}
        self._leaving = False
        self._server = socketserver.ThreadingTCPServer(
            ("127.0.0.1", 0), lambda near, *_: self._serve(near), bind_and_activate=False
        )
        self._server.request_queue_size = socket.SOMAXCONN
        self._server.server_bind()
        self._server.server_activate()
        self.port = self._server.server_address[1]
        self.address = f"127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._leaving = True
        self.cut()
        self._server.server_close()

    def cut(self):
        """Close every open connection now."""
        with self._changed:
            for ends in self._open:
                _shut(ends, socket.SHUT_RDWR)

    def cut_after(self, count, direction="up"):
        """Let exactly `count` more bytes pass, then close the connection that carried the last."""
        with self._changed:
            self._budget[direction] = count

    def black_hole(self, new_too=False):
        """Make the open connections lose everything for good, even the news of a close.

        With `new_too`, so do those that are made before `heal`.
        """
        with self._changed:
            self._silent |= self._open
            self._silence_new = new_too

    def stall_after(self, count, direction):
        """Once `count` bytes have gone that way, stop reading from the open connections for good,
        as a frozen process would. `stalled_at` is then the time.
        """
        self._stall_after = direction, count

    @contextlib.contextmanager
    def holding(self, direction):
        """Delay all that goes one way until the block ends."""
        self._held = direction
        yield
        self._held = None

    def heal(self):
        with self._changed:
            self._silence_new = False

    def wait_for(self, condition, timeout=60):
        """Wait for a condition on the counts, as in `wait_for(lambda: relay.cuts == 1)`."""
        with self._changed:
            assert self._changed.wait_for(condition, timeout), "the relay waited in vain"

    def wait_closed(self):
        """Wait until every connection has ended, so that the counts are final."""
        self.wait_for(lambda: not self._open)

    def _serve(self, near):
        with socket.socket() as far:
            ends = (near, far)
            if far.connect_ex(("127.0.0.1", self.target_port)):
                return
            for end in ends:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._changed:
                if self._leaving:
                    return
                self._open.add(ends)
                if self._silence_new:
                    self._silent.add(ends)
                self.connections += 1
                self._changed.notify_all()
            back = threading.Thread(target=self._pump, args=(ends, far, near, "down"), daemon=True)
            back.start()
            self._pump(ends, near, far, "up")
            back.join()
            with self._changed:
                self._open.remove(ends)
                self._changed.notify_all()

    def _pump(self, ends, source, sink, direction):
        with contextlib.suppress(OSError):
            while source.recv(1, socket.MSG_PEEK):  # The rate may change while this waits.
                rate = self.rate
                piece = source.recv(rate // 50 if rate else 2**16)
                while (ends in self._stalled or self._held == direction) and not self._leaving:
                    time.sleep(0.05)
                if ends in self._silent:
                    continue
                piece, last = self._admit(piece, direction)
                sink.sendall(piece)
                if last:
                    _shut(ends, socket.SHUT_RDWR)
                    return
                if rate and not self._leaving:
                    time.sleep(len(piece) / rate)
        if ends not in self._silent:
            _shut([sink], socket.SHUT_WR)

    def _admit(self, piece, direction):
        """The part of a piece that may pass, and whether the connection ends after it."""
        with self._changed:
            budget = self._budget.pop(direction, None)
            last = budget is not None and budget <= len(piece)
            if last:
                piece = piece[:budget]
                self.cuts += 1
            elif budget is not None:
                self._budget[direction] = budget - len(piece)
            self.carried[direction] += len(piece)
            if self._stall_after and self.carried[self._stall_after[0]] >= self._stall_after[1]:
                self._stalled |= self._open
                self._stall_after, self.stalled_at = None, time.time()
            self._changed.notify_all()
        return piece, last


def _shut(ends, how):
    for end in ends:
        with contextlib.suppress(OSError):
            end.shutdown(how)
