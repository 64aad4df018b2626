"""What often goes wrong in systems built on gRPC.

Slow clients and endless waits are in test_connections, the order of arrival is in test_scenarios,
and certificates without IP addresses are in security/test_tls.
"""

import errno
import re
import socket
import subprocess
import sys
import time
from importlib.metadata import requires
from pathlib import Path
from types import SimpleNamespace

import grpc
import pytest

from canita.tools.certs import make_certificates
from canita_common.errors import InputError
from canita_common.stubs import federation_pb2
from canita_common.transport.channel import Address
from canita_server.transport import binding, socket_meter
from tests.support.live import expected_bits
from tests.support.processes import PATIENCE, wait_for
from tests.support.relay import Relay

RUN = {"clients": 2, "rounds": 5}


def test_a_model_of_over_4_mb_travels_both_ways_and_survives_a_cut(live):
    source = "synthetic:20:1100000"
    run = {"clients": 1, "rounds": 2, "method": "gd"}
    server = live.server(on_row=lambda row: row.round == 0 and relay.cut_after(2**20), **run)
    with Relay(server.address.port) as relay:
        live.client(relay.address, source=source).finish()
        assert relay.cuts == 1
    model = server.finish()
    assert len(model) > 2 * 4 * 2**20  # Even its float32 steps are over the usual cap.
    assert model == expected_bits(source, **run)


@pytest.mark.parametrize(("server_side", "client_side"), [(3600, 0.3), (0.3, 3600)])
def test_keepalives_that_disagree_do_not_end_the_connection(live, server_side, client_side):
    server = live.server(keepalive=server_side, **RUN)
    with Relay(server.address.port) as relay:
        early = live.client(relay.address, keepalive=client_side)
        relay.wait_for(lambda: server.taken or relay.carried["down"] > 100)
        for _ in range(6):  # gRPC's default is to hang up at the third ping.
            time.sleep(0.3)
            seen = sum(relay.carried.values())
            relay.wait_for(lambda seen=seen: sum(relay.carried.values()) > seen)
        live.client(server.address)
        early.finish()
        assert relay.connections == 1


def test_a_proxy_in_the_environment_does_not_capture_the_run(live, monkeypatch):
    server = live.server(**RUN)
    with Relay(server.address.port) as proxy:
        for name in ("http_proxy", "https_proxy", "grpc_proxy"):
            monkeypatch.setenv(name, f"http://{proxy.address}")
        for name in ("no_proxy", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        live.client(server.address)
        wait_for(lambda: server.taken or proxy.connections)
        assert not proxy.connections
        with grpc.insecure_channel(server.address.target) as usual:  # It would have.
            call = usual.unary_unary("/any/Call").future(b"", wait_for_ready=True)
            proxy.wait_for(lambda: proxy.connections)
            call.cancel()
    live.client(server.address)
    assert server.finish() == expected_bits(**RUN)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_second_server_cannot_share_the_port(live, host):
    first = live.server(**RUN)
    with pytest.raises(InputError, match="the port is already in use"):
        live.server(listen=f"{host}:{first.address.port}", **RUN)
    with socket.socket() as sharer:
        sharer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        with pytest.raises(OSError, match="in use"):
            sharer.bind(("127.0.0.1", first.address.port))
    live.client(first.address, count=2)
    assert first.finish() == expected_bits(**RUN)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
def test_an_ipv6_listener_serves_ipv4_and_ipv6_clients(live, tmp_path):
    make_certificates(tmp_path, ["127.0.0.1", "::1"], 2)
    server = live.server(listen="[::]:0", tls=tmp_path / "server", **RUN)
    for i, host in enumerate(["127.0.0.1", "[::1]"]):
        live.client(f"{host}:{server.address.port}", tls=tmp_path / f"client-{i}")
    assert server.finish() == expected_bits(**RUN)


def test_an_ipv6_listener_falls_back_on_a_kernel_without_ipv6(live, monkeypatch):
    class WithoutIpv6(socket.socket):
        def __init__(self, family=-1, *arguments, **settings):
            if family == socket.AF_INET6:
                raise OSError(errno.EAFNOSUPPORT, "Address family not supported by protocol")
            super().__init__(family, *arguments, **settings)

    monkeypatch.setattr(socket, "socket", WithoutIpv6)
    with pytest.raises(InputError, match="Address family not supported"):
        live.server(listen="[::1]:0", **RUN)
    server = live.server(listen="[::]:0", **RUN)
    assert server.address.host == "0.0.0.0"
    live.client(f"127.0.0.1:{server.address.port}", count=2)
    assert server.finish() == expected_bits(**RUN)


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_other_systems_train_without_the_socket_options_of_linux(live, monkeypatch, platform):
    expected = expected_bits(**RUN)
    for module in (binding, socket_meter):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))
    for name in ("TCP_INFO", "SOCK_NONBLOCK", "SO_REUSEPORT", "TCP_USER_TIMEOUT", "AF_UNIX"):
        monkeypatch.delattr(socket, name, raising=False)
    server = live.server(**RUN)
    live.client(server.address, count=2)
    assert server.finish() == expected
    assert server.run.socket_bytes() is None


@pytest.mark.parametrize(
    ("platform", "number", "complaint"),
    [
        ("win32", errno.EADDRINUSE, "the port is already in use"),
        ("win32", errno.EACCES, "the system reserves that port.* Choose another with --listen"),
        ("linux", errno.EACCES, "the system reserves that port"),
    ],
)
def test_a_port_that_cannot_be_had_is_explained(monkeypatch, platform, number, complaint):
    """With SO_REUSEADDR, Windows would let the probe bind a port that is in use."""

    class Probe(socket.socket):
        def bind(self, _):
            reuses = self.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)
            assert bool(reuses) == (platform != "win32")
            raise OSError(number, "refused")

    monkeypatch.setattr(binding, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(socket, "socket", Probe)
    with pytest.raises(InputError, match=complaint):
        binding.bind(None, Address("127.0.0.1", 0), None, "--listen")


FORKING = """
import contextlib, gc, multiprocessing, numpy as np, canita
from canita_common.methods.gd import Gd

class Broken(Gd):
    def server(self, server):
        raise ValueError

def fit(transport, **options):
    X = np.random.default_rng(0).standard_normal((40, 3))
    result = canita.fit(X, X[:, 0] > 0, clients=2, rounds=5, transport=transport, **options)
    return result.history["loss"].tolist()

gc.disable()  # So that only the child's own collection could find what the run left behind.
expected = fit("inprocess")
with contextlib.suppress(canita.RunError):
    assert fit("grpc", {options}) == expected
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(gc.collect).get(60)
    assert pool.map_async(fit, ["inprocess", "grpc"]).get(60) == [expected, expected]
assert fit("grpc") == expected
"""


@pytest.mark.slow
@pytest.mark.parametrize("options", ["workers=2", "method=Broken"])
def test_a_program_may_fork_after_it_has_trained_over_grpc(options):
    program = FORKING.format(options=options)
    subprocess.run([sys.executable, "-c", program], check=True, timeout=2 * PATIENCE)


def test_the_stubs_need_no_newer_protobuf_than_the_declared_floor():
    def version(pattern, text):
        return [int(part) for part in f"{re.search(pattern, text)[1]}.0.0".split(".")[:3]]

    stub = Path(federation_pb2.__file__).read_text()
    floor = version(r"\bprotobuf>=([\d.]+)", " ".join(requires("canita")))
    assert version(r"Protobuf Python Version: ([\d.]+)", stub) <= floor
