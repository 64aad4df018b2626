"""Mutual TLS over real connections, and the refusal of plaintext beyond loopback."""

import copy
import shutil

import grpc
import pytest
from cryptography import x509

from canita.tools.certs import make_certificates
from canita_common import wire
from canita_common.errors import InputError, RunError
from canita_common.transport.channel import Address, Tls, choose_security
from tests.support.authority import Authority, unchecked
from tests.support.live import SHARD, expected_bits
from tests.support.processes import PATIENCE, free_port, model_bits, summary, wait_for
from tests.support.simulation import OWN, WHOLE, Simulation, undisturbed, undisturbed_shards

RUN = {"clients": 2, "rounds": 5}


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certs")
    make_certificates(folder, ["localhost", "127.0.0.1"], 2)
    return folder


@pytest.fixture(scope="module")
def issue(tmp_path_factory):
    return Authority(tmp_path_factory).issue


@pytest.mark.slow
def test_the_commands_train_under_mutual_tls_by_name_and_by_ip_address(canita, live, certs):
    server = canita.server("--clients", 2, "--rounds", 5, "--tls", certs / "server", "--out", "run")
    by_name = server.address.replace("127.0.0.1", "localhost")
    live.client(by_name, "b", tls=certs / "client-0")
    canita.client(server.address, *SHARD, "--name", "a", "--tls", certs / "client-1").finish()
    assert "with mutual TLS" in server.finish()
    names = [each["name"] for each in summary(canita.folder / "run")["participants"]]
    assert names == ["client-0 (b)", "client-1 (a)"]
    assert model_bits(canita.folder / "run") == expected_bits(**RUN)


def test_a_users_own_authority_works_even_without_common_names(live, issue):
    server = live.server(tls=issue("CN=centre"), **RUN)
    for site in ("a.example", "b.example"):
        live.client(server.address, tls=issue("O=Hospitals", x509.DNSName(site)))
    assert server.finish() == expected_bits(**RUN)
    places = server.run.coordinator.admission.federation.places
    assert [place.certificate for place in places] == ["a.example", "b.example"]


@pytest.mark.parametrize("kind", ["none", "foreign", "expired"])
def test_a_client_without_a_valid_certificate_is_told_so_and_never_heard(
    live, certs, issue, tmp_path, kind
):
    ours = issue("CN=centre")
    server = live.server(tls=ours, **RUN)
    foreign = shutil.copytree(certs / "client-0", tmp_path / "foreign")
    shutil.copy(ours / "ca.crt", foreign / "ca.pem")
    expired = unchecked(issue("CN=site", days=(-9, -1)))
    tls = {"none": None, "foreign": foreign, "expired": expired}[kind]
    with pytest.raises(RunError, match="rejects this client's cert" if tls else "requires TLS"):
        live.client(server.address, tls=tls).finish()
    assert not any(server.run.coordinator.progress.traffic.sent.counts())
    live.client(server.address, count=2, tls=issue("CN=site"))
    assert server.finish() == expected_bits(**RUN)


def test_tls_without_a_client_certificate_reads_nothing(live, certs):
    server = live.server(tls=certs / "server", **RUN)
    trust = grpc.ssl_channel_credentials((certs / "server" / "ca.pem").read_bytes())
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(str(server.address), trust, options) as channel:
        stream = channel.stream_stream(f"/{wire.SERVICE}/Train")(iter([]), timeout=PATIENCE)
        with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
            next(stream)


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        ("foreign", "cannot verify the server .* issued by the CA in"),
        ("expired", "cannot verify the server .*certificate has expired"),
        ("no IP name", "IP address mismatch.* must name 127.0.0.1"),
        ("plaintext", "does not use TLS"),
    ],
)
def test_a_client_refuses_a_server_that_it_cannot_verify(live, certs, issue, kind, complaint):
    folders = {
        "foreign": certs / "server",
        "expired": unchecked(issue("CN=centre", days=(-9, -1))),
        "no IP name": issue("CN=centre", x509.DNSName("centre.example")),
        "plaintext": None,
    }
    server = live.server(tls=folders[kind], **RUN)
    with pytest.raises(RunError, match=complaint):
        live.client(server.address, tls=issue("CN=site")).finish()
    assert not any(server.run.coordinator.progress.traffic.sent.counts())


def test_a_site_cannot_take_anothers_place_over_a_real_connection(live, certs):
    def leave(row):
        if row.round == 2:
            second.task.cancel()

    run = {"clients": 2, "rounds": 30}
    server = live.server(tls=certs / "server", on_row=leave, **run)
    second = live.client(server.address, tls=certs / "client-1")
    live.client(server.address, tls=certs / "client-0")
    wait_for(lambda: server.round and server.taken == 1)
    with pytest.raises(InputError, match="its certificate holds 1 place"):
        live.client(server.address, count=2, tls=certs / "client-0").finish()
    live.client(server.address, tls=certs / "client-1")
    assert server.finish() == expected_bits(**run)


@pytest.mark.parametrize(
    ("certificate", "complaint"),
    [("site-ann", "differs from the data"), ("site-new", "no place for the"), ("", "plaintext")],
)
def test_a_place_stays_bound_to_its_certificate_across_a_restart(tmp_path, certificate, complaint):
    sim = Simulation()
    streams = [sim.start(name, certificate=f"site-{name}") for name in ("ann", "bob", "cy")]
    sim.run(until=5).save(tmp_path / "checkpoint.npz")
    sim.restart(tmp_path / "checkpoint.npz")
    thief = sim.start("bob", OWN[1], certificate=certificate)
    sim.run()
    assert complaint in thief.complaint
    for stream in streams:
        sim.connect(stream.client, stream.peer.certificate)
    assert sim.run().result == undisturbed()


def test_a_site_cannot_oust_or_impersonate_another_even_with_the_same_data():
    sim = Simulation()
    victim = sim.start("a", WHOLE, 1, "site-a")
    sim.start("b", WHOLE, 2, "site-b")
    sim.run(until=5)
    victim.stalled = True
    sim.connect(copy.copy(victim.client), "site-b")  # Even its secret instance number is right.
    assert not sim.wait(60).server.ending
    assert not victim.ended
    victim.stalled = False
    assert sim.run().result == undisturbed_shards()


@pytest.mark.parametrize("shared", [False, True])
def test_one_certificate_serves_one_process_unless_it_is_declared_shared(shared):
    sim = Simulation(shared_certificate=shared)
    first, *_ = (sim.start(name, count=1, certificate="site") for name in "abc")
    sim.run()
    assert first.client.finished if shared else "--shared-certificate" in first.complaint


@pytest.mark.parametrize(
    "command", [["server", "--clients", 1, "--listen"], ["client", "--server"]]
)
def test_plaintext_beyond_loopback_is_refused_at_either_end(canita, command):
    data = SHARD if command[0] == "client" else ()
    log = canita(*command, f"0.0.0.0:{free_port()}", *data, status=2)
    assert "is not a loopback address" in log
    assert "--insecure" in log


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "localhost.example", "127.example"])
def test_only_insecure_allows_it(host):
    with pytest.raises(InputError, match="not a loopback address"):
        choose_security(Address(host, 1), None, insecure=False)
    assert choose_security(Address(host, 1), None, insecure=True) is None


def test_the_default_listener_is_loopback():
    from canita.cli.server import command

    listen = next(option for option in command.params if option.name == "listen")
    assert Address.parse(listen.default).host == "127.0.0.1"


def test_a_folder_with_the_wrong_key_is_named(certs, tmp_path):
    mixed = shutil.copytree(certs / "client-0", tmp_path / "mixed")
    shutil.copy(certs / "client-1" / "key.pem", mixed)
    with pytest.raises(InputError, match="KEY_VALUES_MISMATCH"):
        Tls.find(mixed)
