"""Named data sets, downloaded from a server on loopback."""

import hashlib
import socket
import ssl
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from urllib3.util import create_urllib3_context

from canita_client.data import load, named
from canita_common.errors import InputError

CONTENT = b"1 1:1\n-1 2:1\n" * 500


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CANITA_DATA_DIR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setitem(named.SHA256, "a9a", hashlib.sha256(CONTENT).hexdigest())
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.status, server.body = [], 200, CONTENT
        monkeypatch.setattr(named, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def assert_refused(cause):
    with pytest.raises(InputError, match=cause) as caught:
        load("a9a")
    assert f"save it as {named.cache_folder() / 'a9a'}" in str(caught.value)
    assert "CANITA_DATA_DIR" in str(caught.value)
    assert list(named.cache_folder().glob("*")) == []


def test_a_set_is_downloaded_once(server):
    assert [load("a9a").rows, load("a9a").rows] == [1000, 1000]
    assert server.paths == ["/a9a"]


def test_a_damaged_copy_in_the_cache_is_replaced(server):
    named.cache_folder().mkdir(parents=True)
    (named.cache_folder() / "a9a").write_bytes(CONTENT[:13])
    assert load("a9a").rows == 1000


def test_local_files_come_first(server, tmp_path, monkeypatch, caplog):
    (tmp_path / "sets").mkdir()
    (tmp_path / "sets" / "a9a").write_bytes(CONTENT[:13])
    monkeypatch.setenv("CANITA_DATA_DIR", str(tmp_path / "sets"))
    assert load("a9a").rows == 2
    assert "differs from the published a9a" in caplog.text
    (tmp_path / "a9a").write_bytes(CONTENT[:6])
    assert load("a9a").rows == 1
    assert server.paths == []


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, CONTENT[:1300], "cut short"),
        (200, CONTENT.replace(b"2", b"3"), "SHA-256"),
        (404, CONTENT, "status 404"),
    ],
    ids=["cut short", "wrong hash", "not found"],
)
def test_a_failed_download_leaves_nothing(server, status, body, cause):
    server.status, server.body = status, body
    assert_refused(cause)


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_no_network(server, monkeypatch, listening):
    monkeypatch.setattr(named, "_TIMEOUT_SECONDS", 0.1)
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if listening:
            dead.listen()
        monkeypatch.setattr(named, "BASE_URL", f"http://127.0.0.1:{dead.getsockname()[1]}/")
        assert_refused("did not answer within" if listening else "failed .Connection refused")


def test_a_cache_that_cannot_be_written(server, tmp_path):
    (tmp_path / "cache").touch()
    assert_refused("cache cannot be written")


@pytest.mark.parametrize("name", named.SHA256)
def test_the_hashes_are_those_of_the_real_files(data_file, name):
    assert hashlib.sha256(data_file(name).read_bytes()).hexdigest() == named.SHA256[name]


def strict_context(**settings):
    """What urllib3 makes from Python 3.13 on."""
    context = create_urllib3_context(**settings)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context


def root_without_key_usage(folder):
    """A root of the kind that only strict checks refuse, and a server certificate from it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)

    def certificate(name, extension, critical):
        subject, issuer = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (name, "root"))
        dates = (now - timedelta(1), now + timedelta(1))
        builder = x509.CertificateBuilder(issuer, subject, key.public_key(), len(name), *dates)
        signed = builder.add_extension(extension, critical).sign(key, hashes.SHA256())
        return signed.public_bytes(Encoding.PEM)

    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (folder / "root.pem").write_bytes(certificate("root", x509.BasicConstraints(True, None), True))
    (folder / "server.pem").write_bytes(secret + certificate("server", address, False))


@pytest.mark.parametrize(
    ("trusted", "cause"), [(False, "not accepted.*REQUESTS_CA_BUNDLE"), (True, "from 3.13 on")]
)
def test_a_refused_certificate(server, tmp_path, monkeypatch, trusted, cause):
    root_without_key_usage(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")
    accept = server.socket.accept
    server.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), ("", 0))
    monkeypatch.setattr(named, "BASE_URL", named.BASE_URL.replace("http:", "https:"))
    if trusted:
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "root.pem"))
        monkeypatch.setattr("urllib3.connection.create_urllib3_context", strict_context)
    assert_refused(cause)
