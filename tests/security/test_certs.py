"""`canita certs`, judged by real gRPC handshakes."""

import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from canita.tools.certs import make_certificates
from canita_common.errors import InputError


@pytest.fixture
def certs(tmp_path):
    make_certificates(tmp_path / "certs", ["localhost", "127.0.0.1", "[::1]"], 2)
    return tmp_path / "certs"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.pem")}


def name_seen_by(server_folder, client_folder, host="127.0.0.1", expected_name=None):
    """Call a server over mutual TLS, and return the client's name as the server saw it."""

    def read(folder):
        return [(folder / name).read_bytes() for name in ("ca.pem", "key.pem", "cert.pem")]

    who = grpc.unary_unary_rpc_method_handler(
        lambda _, context: context.auth_context()["x509_common_name"][0]
    )
    server = grpc.server(
        ThreadPoolExecutor(1), [grpc.method_handlers_generic_handler("test", {"Who": who})]
    )
    authority, *pair = read(server_folder)
    port = server.add_secure_port(f"{host}:0", grpc.ssl_server_credentials([pair], authority, True))
    server.start()
    options = [("grpc.enable_http_proxy", 0)]
    if expected_name:
        options.append(("grpc.ssl_target_name_override", expected_name))
    credentials = grpc.ssl_channel_credentials(*read(client_folder))
    try:
        with grpc.secure_channel(f"{host}:{port}", credentials, options) as channel:
            return channel.unary_unary("/test/Who")(b"", timeout=20).decode()
    finally:
        server.stop(None).wait()


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1", "[::1]"])
def test_names_and_addresses_verify(certs, host):
    assert name_seen_by(certs / "server", certs / "client-1", host) == "client-1"


def test_another_name_does_not_verify(certs):
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        name_seen_by(certs / "server", certs / "client-0", expected_name="elsewhere")


def test_a_client_cannot_pose_as_the_server(certs):
    # Even under its own name, so that only the certificate's purpose stands in the way.
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        name_seen_by(certs / "client-0", certs / "client-1", expected_name="client-0")


def test_the_server_cannot_pose_as_a_client(certs):
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        name_seen_by(certs / "server", certs / "server")


def test_keys_are_private_and_the_authority_keeps_its_own(certs):
    keys = {path: text for path, text in contents(certs).items() if b"PRIVATE KEY" in text}
    assert {str(path.relative_to(certs)) for path in keys} == {
        "ca/ca-key.pem",
        "server/key.pem",
        "client-0/key.pem",
        "client-1/key.pem",
    }
    assert len(set(keys.values())) == 4
    assert {stat.S_IMODE(path.stat().st_mode) for path in keys} == {0o600}


def test_clients_can_be_added_later(certs):
    before = contents(certs)
    assert make_certificates(certs, ["localhost"], 2) == []
    assert make_certificates(certs, [], 3) == [certs / "client-2"]
    assert before.items() < contents(certs).items()
    assert name_seen_by(certs / "server", certs / "client-2") == "client-2"


def test_a_new_host_needs_a_new_server_certificate(certs):
    with pytest.raises(InputError, match=r"not issued for --host other\. Delete that folder"):
        make_certificates(certs, ["other"], 2)
    shutil.rmtree(certs / "server")
    make_certificates(certs, ["other"], 2)
    assert name_seen_by(certs / "server", certs / "client-0", expected_name="other") == "client-0"


def expire(certs):
    make_certificates(certs, [], 3, days=0)


def mix_authorities(certs):
    make_certificates(certs.parent / "other", ["localhost"], 1)
    shutil.copy(certs.parent / "other/client-0/cert.pem", certs / "client-0")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda certs: shutil.rmtree(certs / "ca"), "authority that issued it is not in"),
        (lambda certs: (certs / "ca/ca-key.pem").write_text("?"), "lacks a readable"),
        (lambda certs: shutil.copy(certs / "server/key.pem", certs / "ca/ca-key.pem"), "not an"),
        (lambda certs: (certs / "client-1/key.pem").unlink(), "client-1 has no key.pem"),
        (lambda certs: (certs / "client-3").touch(), "Cannot use .*client-3"),
        (mix_authorities, "client-0 holds no certificate from this authority"),
        (expire, "client-2 expired"),
    ],
)
def test_damage_is_named_and_nothing_is_written(certs, damage, message):
    damage(certs)
    before = contents(certs)
    with pytest.raises(InputError, match=message):
        make_certificates(certs, ["localhost"], 5)
    assert contents(certs) == before


@pytest.mark.parametrize("hosts", [[], [""], ["host:50051"], ["a b"], ["127.0.0.256"], ["ü.test"]])
def test_bad_hosts_are_refused(tmp_path, hosts):
    with pytest.raises(InputError, match="--host"):
        make_certificates(tmp_path / "certs", hosts, 1)
    assert not (tmp_path / "certs").exists()


def test_command_takes_hosts_in_a_row_or_one_by_one(tmp_path):
    options = ["--host", "first", "second", "--clients", "1", "--host", "third"]
    subprocess.run([sys.executable, "-m", "canita", "certs", tmp_path, *options], check=True)
    for name in ("first", "second", "third"):
        assert name_seen_by(tmp_path / "server", tmp_path / "client-0", expected_name=name)
