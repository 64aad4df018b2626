"""Certificates as other authorities issue them: their keys, dates, chains and names."""

import ipaddress
import signal
import socket

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from canita_client.transport import connection
from canita_client.transport.diagnosis import handshake_fault
from canita_common.errors import InputError, RunError
from canita_common.transport.channel import Address, Tls
from canita_server.transport import identity
from tests.support.authority import Authority, unchecked
from tests.support.live import SHARD, expected_bits
from tests.support.processes import model_bits, rounds_done, summary, wait_for
from tests.support.relay import Relay

RUN = {"clients": 2, "rounds": 5}
# These strings list a subject's parts last first.
ALICE, BOB = (f"CN={name},CN=Users,DC=example" for name in ("alice", "bob"))


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory)


def identities(server):
    return [place.certificate for place in server.run.coordinator.admission.federation.places]


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("P-521", ec.generate_private_key(ec.SECP521R1())),
        ("Ed25519", ed25519.Ed25519PrivateKey.generate()),
    ],
)
def test_a_key_that_grpc_cannot_use_is_named_at_start_up(live, authority, kind, key):
    folder = authority.issue("CN=site", key=key)
    with pytest.raises(InputError, match=f"tls.crt has a key of the kind {kind}, which gRPC"):
        Tls.find(folder)
    # If gRPC learns to use such a key, this part fails, and the check should let the key pass.
    server = live.server(tls=authority.issue("CN=centre"), **RUN)
    with pytest.raises(RunError):
        live.client(server.address, count=2, tls=unchecked(folder), reconnect_timeout=0).finish()


@pytest.mark.parametrize("curve", [ec.SECP256R1, ec.SECP384R1])
def test_the_other_curves_work_at_both_ends(live, authority, curve):
    centre, site = (
        authority.issue(name, key=ec.generate_private_key(curve())) for name in ("CN=c", "CN=s")
    )
    server = live.server(tls=centre, **RUN)
    live.client(server.address, count=2, tls=site)
    assert server.finish() == expected_bits(**RUN)


@pytest.mark.parametrize(
    ("days", "fault"), [((-9, -1), "expired on"), ((1, 9), "is not valid before")]
)
def test_dates_that_do_not_fit_the_clock_are_named_at_start_up(authority, days, fault):
    with pytest.raises(InputError, match=f"tls.crt {fault} .* this machine's clock says"):
        Tls.find(authority.issue("CN=site", days=days))
    with pytest.raises(InputError, match=f"the CA in .*ca.crt {fault} .* clock says"):
        Tls.find(authority.issue("CN=site", ca=authority.root(days)))
    Tls.find(authority.issue("CN=site", ca=authority.root(days) + authority.root()))


@pytest.mark.slow
@pytest.mark.parametrize("command", [["server", "--clients", 1], ["client", *SHARD], ["health"]])
def test_each_command_checks_its_own_certificate(canita, authority, command):
    expired = authority.issue("CN=site", days=(-9, -1))
    address = ("--listen" if command[0] == "server" else "--server", "127.0.0.1:0")
    assert "tls.crt expired on" in canita(*command, *address, "--tls", expired, status=2)


@pytest.mark.parametrize("oddity", ["intermediate CA", "short key"])
def test_the_diagnosis_objects_to_nothing_that_grpc_accepts(live, authority, oddity):
    ca = authority.middle if oddity == "intermediate CA" else None
    key = rsa.generate_private_key(65537, 1024) if oddity == "short key" else None
    centre = unchecked(authority.issue("CN=centre", ca=ca, key=key))
    server, site = live.server(tls=centre, **RUN), authority.issue("CN=site", ca=ca)
    assert handshake_fault(server.address, Tls.find(site)) is None
    live.client(server.address, count=2, tls=site)
    assert server.finish() == expected_bits(**RUN)


def test_a_server_that_is_too_busy_to_greet_is_not_diagnosed(live, authority, monkeypatch):
    monkeypatch.setattr(connection, "handshake_fault", lambda *_: "a false alarm")
    monkeypatch.setattr(connection.Route, "greeting_timeout", 0.2)
    server = live.server(tls=authority.issue("CN=centre"), **RUN)
    with Relay(server.address.port) as relay:
        with relay.holding("down"):
            client = live.client(relay.address, count=2, tls=authority.issue("CN=site"))
            wait_for(lambda: relay.connections > 2 or client.task.done())
            monkeypatch.undo()
        client.finish()


def test_certificates_that_share_only_their_first_common_name_are_two_clients(live, authority):
    server = live.server(tls=authority.issue("CN=centre"), **RUN)
    for client in [live.client(server.address, tls=authority.issue(s)) for s in (ALICE, BOB)]:
        client.finish()
    assert server.finish() == expected_bits(**RUN)
    assert identities(server) == ["CN=Users/CN=alice", "CN=Users/CN=bob"]


def test_a_first_common_name_does_not_open_the_place_of_a_client_with_that_name(live, authority):
    server = live.server(tls=authority.issue("CN=centre"), clients=2, rounds=10**9)
    member = live.client(server.address, count=2, tls=authority.issue("CN=Users"))
    wait_for(lambda: server.round)
    member.task.cancel()
    wait_for(lambda: not server.taken)
    with pytest.raises(InputError, match="no place for the certificate 'CN=Users/CN=bob'"):
        live.client(server.address, count=2, tls=authority.issue(BOB)).finish()


@pytest.mark.parametrize(
    ("resumed", "expected"),
    [
        ({"Users"}, "Users"),
        ({"Users", "CN=Users/CN=alice"}, "CN=Users/CN=alice"),
        ({"CN=Users/CN=bob"}, "CN=Users/CN=alice"),
    ],
)
def test_the_first_common_name_counts_only_where_a_checkpoint_has_it(authority, resumed, expected):
    pem = (authority.issue(ALICE) / "tls.crt").read_bytes()
    context = {"x509_common_name": [b"Users"], "x509_pem_cert": [pem]}
    assert identity.identity(context, resumed) == expected


@pytest.mark.slow
def test_a_run_that_knew_a_client_by_its_first_common_name_resumes(canita, live, authority):
    def start(rounds):
        tls = ("--tls", authority.issue("CN=centre"))
        return canita.server("--clients", 2, "--rounds", rounds, *tls, "--out", "run", "--resume")

    folder, server = canita.folder / "run", start(10**7)
    first = live.client(server.address, count=2, tls=authority.issue("CN=Users"))
    wait_for(lambda: rounds_done(folder) > 2)
    server.send_signal(signal.SIGTERM)
    server.finish(1)
    first.task.cancel()
    rounds = summary(folder)["rounds"] + 5
    server = start(rounds)
    live.client(server.address, count=2, tls=authority.issue(ALICE)).finish()
    server.finish()
    assert model_bits(folder) == expected_bits(clients=2, rounds=rounds)


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="needs IPv6")
@pytest.mark.parametrize("spelling", ["0:0:0:0:0:0:0:1", "::0001"])
def test_an_ipv6_address_may_be_spelt_in_any_way(live, authority, spelling):
    centre = authority.issue("CN=centre", x509.IPAddress(ipaddress.ip_address("::1")))
    server = live.server(listen="[::1]:0", tls=centre, **RUN)
    address, site = f"[{spelling}]:{server.address.port}", authority.issue("CN=site")
    live.client(address, count=2, tls=site, reconnect_timeout=10).finish()


def test_an_ipv6_address_gets_its_canonical_spelling_and_keeps_its_zone():
    assert Address.parse("[2001:DB8:0:0:0:0:0:0A]:1").host == "2001:db8::a"
    assert Address.parse("[FE80::0001%Eth0]:1").host == "fe80::1%Eth0"
