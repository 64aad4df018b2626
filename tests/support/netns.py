"""Separate hosts on one machine: a network namespace each, joined by a switch in one more.

Nothing is added to the machine's own namespace, and no host has a route beyond the switch.
"""

import contextlib
import json
import secrets
import shutil
import subprocess
from dataclasses import dataclass

import pytest

_PREFIXES = {4: "198.51.100.", 6: "2001:db8::"}  # Both are reserved for documentation.

HEADER_BYTES = {4: 14 + 20 + 32, 6: 14 + 40 + 32}
"""Of a packet, by IP version: Ethernet, IP, and TCP with timestamps."""


def _ip(words):
    done = subprocess.run(["ip", *words.split()], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, f"ip {words}: {done.stderr}"
    return done.stdout


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str
    switch: str
    socket: str
    """The switch's end of this host's cable."""

    @property
    def prefix(self):
        """Put this before a command to run it on the host."""
        return ["ip", "netns", "exec", self.namespace]

    def at(self, port):
        return f"[{self.address}]:{port}" if ":" in self.address else f"{self.address}:{port}"

    def cut_off(self):
        """Lose the host's packets in the switch. Its own interface stays up and notices nothing."""
        _ip(f"-n {self.switch} link set {self.socket} nomaster")

    def rejoin(self):
        _ip(f"-n {self.switch} link set {self.socket} master bridge0")

    def counters(self):
        """The kernel's counts for the host's interface, as in counters()["rx"]["packets"]."""
        return json.loads(_ip(f"-n {self.namespace} -json -stats link show eth0"))[0]["stats64"]


@contextlib.contextmanager
def hosts(count, version=4):
    """Yield `count` hosts that have addresses of one IP version only."""
    if not shutil.which("ip"):
        pytest.skip("needs ip, from iproute2")
    switch = f"canita-{secrets.token_hex(4)}"
    if subprocess.run(["ip", "netns", "add", switch], capture_output=True).returncode:
        pytest.skip("needs the right to make network namespaces: run as root")
    with contextlib.ExitStack() as stack:
        stack.callback(_ip, f"netns delete {switch}")
        _ip(f"-n {switch} link add bridge0 type bridge mcast_snooping 0")
        _bring_up(switch, "bridge0")
        made = []
        for number in range(1, count + 1):
            host = Host(f"{switch}-{number}", f"{_PREFIXES[version]}{number}", switch, f"p{number}")
            _ip(f"netns add {host.namespace}")
            stack.callback(_ip, f"netns delete {host.namespace}")
            _ip(f"-n {switch} link add {host.socket} type veth peer eth0 netns {host.namespace}")
            suffix = "/24" if version == 4 else "/64 nodad"
            _ip(f"-n {host.namespace} address add {host.address}{suffix} dev eth0")
            _ip(f"-n {host.namespace} link set lo up")
            _bring_up(host.namespace, "eth0")
            _bring_up(switch, host.socket)
            host.rejoin()
            made.append(host)
        yield made


def _bring_up(namespace, interface):
    # Without a link-local address it asks for no routers, which would show in the counters.
    _ip(f"-n {namespace} link set {interface} addrgenmode none")
    _ip(f"-n {namespace} link set {interface} up")
