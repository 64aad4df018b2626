"""`client --proxy`. The slow tests go through tinyproxy on loopback."""

import logging
import shutil
import socketserver
import threading
from base64 import b64encode

import pytest

from canita.tools.certs import make_certificates
from canita_client.transport.proxy import Proxy
from canita_common.errors import InputError, RunError
from canita_common.transport.channel import Address, choose_security
from tests.support.live import SHARD, expected_bits
from tests.support.processes import PATIENCE, Process, free_port, model_bits, wait_for

RUN = {"clients": 2, "rounds": 5}
PASSWORD = "s3cret-w0rd"


@pytest.fixture(scope="module")
def certs(tmp_path_factory):
    """The server's certificate lacks 127.0.0.1, which is the proxy's address."""
    folder = tmp_path_factory.mktemp("certs")
    make_certificates(folder, ["localhost"], 1)
    return folder


@pytest.fixture
def tinyproxy(tmp_path):
    """tinyproxy(*settings) starts one. Its `url` lacks the scheme."""
    if not shutil.which("tinyproxy"):
        pytest.skip("needs tinyproxy, from Debian's tinyproxy-bin")
    started = []

    def start(*settings, port=None):
        port = port or free_port()
        configuration = tmp_path / f"proxy-{port}.conf"
        lines = [f"Port {port}", "Listen 127.0.0.1", "LogLevel Info", *settings, ""]
        configuration.write_text("\n".join(lines))
        proxy = Process(["tinyproxy", "-d", "-c", configuration], tmp_path / f"proxy-{port}.log")
        started.append(proxy)
        proxy.wait_for_log("Accepting connections")
        proxy.url = f"127.0.0.1:{port}"
        return proxy

    yield start
    for proxy in started:
        proxy.kill()
        proxy.wait()


@pytest.fixture
def canned_proxy():
    """canned_proxy(response) gives that response to every request, and keeps the requests."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            server.requests.append(b"".join(iter(lambda: self.rfile.readline().strip(), b"")))
            self.wfile.write(server.response)

    def answering(response):
        server.response, server.requests = response, []
        return f"127.0.0.1:{server.server_address[1]}", server.requests

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield answering
        server.shutdown()


def join(live, address, url, **settings):
    return live.client(address, count=2, proxy=Proxy.parse(url), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["flag", "environment"])
def test_the_commands_train_under_tls_through_a_proxy(canita, certs, tinyproxy, source):
    proxy = tinyproxy(f"BasicAuth ann {PASSWORD}")
    server = canita.server("--clients", 2, "--rounds", 5, "--tls", certs / "server", "--out", "run")
    address, url = server.address.replace("127.0.0.1", "localhost"), f"ann:{PASSWORD}@{proxy.url}"
    flags = ("--proxy", f"http://{url}") if source == "flag" else ()
    env = {"no_proxy": "localhost", "CANITA_PROXY": "" if flags else f"http://{url}"}
    site = (*SHARD, "--count", 2, "--tls", certs / "client-0")
    log = canita.client(address, *site, *flags, env=env).finish()
    assert f"connected to the server at {address} through the proxy at {proxy.url}" in log
    assert PASSWORD not in log + server.finish()
    assert f"CONNECT {address} " in proxy.log
    assert model_bits(canita.folder / "run") == expected_bits(**RUN)


@pytest.mark.slow
def test_a_client_waits_for_its_proxy_and_its_server_and_outlives_a_proxy(
    live, certs, tinyproxy, caplog
):
    def end_proxy(row):
        if row.round == 2:
            first.kill()
            first.wait()

    caplog.set_level(logging.INFO)
    port, server_port = free_port(), free_port()
    client = join(live, f"localhost:{server_port}", f"127.0.0.1:{port}", tls=certs / "client-0")
    wait_for(lambda: "the proxy is not listening" in caplog.text)
    first = tinyproxy(port=port)
    first.wait_for_log("(?s)(CONNECT localhost.*){5}")
    server = live.server(f"127.0.0.1:{server_port}", certs / "server", on_row=end_proxy, **RUN)
    wait_for(lambda: "lost the server" in caplog.text or client.task.done())
    tinyproxy(port=port)
    client.finish()
    assert server.finish() == expected_bits(**RUN)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "user", "complaint"),
    [
        ("BasicAuth ann other", "", "wants a password"),
        ("BasicAuth ann other", f"ann:{PASSWORD}@", "rejects the user name and password"),
        ("ConnectPort 443", f"ann:{PASSWORD}@", r"refuses to connect to .* \(HTTP 403\)"),
    ],
)
def test_a_refusal_is_explained(live, tinyproxy, caplog, setting, user, complaint):
    caplog.set_level(logging.DEBUG)
    server, proxy = live.server(**RUN), tinyproxy(setting)
    with pytest.raises(RunError, match=f"the proxy at {proxy.url} {complaint}") as caught:
        join(live, server.address, user + proxy.url).finish()
    assert PASSWORD not in f"{caught.value}{caplog.text}"


@pytest.mark.slow
def test_a_failed_handshake_is_diagnosed_through_the_proxy(live, certs, tinyproxy):
    server = live.server(tls=certs / "server", **RUN)
    proxy = tinyproxy()
    with pytest.raises(RunError, match=r"cannot verify the server .* must name 127\.0\.0\.1"):
        join(live, server.address, proxy.url, tls=certs / "client-0").finish()
    assert proxy.log.count("Established connection") == 4  # Twice gRPC, and twice the diagnosis.


def test_a_proxy_that_is_down_is_named_and_not_bypassed(live):
    server, url = live.server(**RUN), f"127.0.0.1:{free_port()}"
    with pytest.raises(RunError, match=f"proxy at {url} .*: the proxy is not listening. Check"):
        join(live, server.address, f"ann:{PASSWORD}@{url}", reconnect_timeout=0.2).finish()
    assert not server.taken


@pytest.mark.parametrize(
    ("response", "complaint"),
    [
        (b"HTTP/1.1 407 No\r\n\r\n", "rejects the user name and password"),
        (b"HTTP/1.1 502 No\r\n\r\n", r"gave up .* the proxy did not connect to it \(HTTP 502\)"),
        (b"SSH-2.0-OpenSSH\r\n", "is not an HTTP proxy"),
    ],
)
def test_each_request_carries_the_password_and_no_message_does(
    live, canned_proxy, caplog, response, complaint
):
    caplog.set_level(logging.DEBUG)
    (url, requests), address = canned_proxy(response), f"127.0.0.1:{free_port()}"
    limit = 0 if "gave up" in complaint else PATIENCE  # The other faults end the client at once.
    with pytest.raises(RunError, match=complaint) as caught:
        join(live, address, f"ann:{PASSWORD}%40%2F:@{url}", reconnect_timeout=limit).finish()
    token = b64encode(f"ann:{PASSWORD}@/:".encode())
    assert len(requests) >= 2
    for request in requests:
        assert request.startswith(f"CONNECT {address} HTTP/1.".encode())
        assert b"Proxy-Authorization: Basic " + token in request
    for secret in (PASSWORD, token.decode()):
        assert secret not in f"{caught.value}{caplog.text}"


@pytest.mark.parametrize(
    "url",
    [
        "http://ann:{}@",
        "http://ann:{}",
        "http://ann:{}/x@proxy:3128",
        "http://ann:1#{}@proxy:3128",
        "http://ann:[{}@proxy:3128",
        "http://ann:{}@proxy:0",
        "socks5://ann:{}@proxy:1080",
        "https://ann:{}@proxy",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="http://") as caught:
        Proxy.parse(url.format(PASSWORD))
    assert PASSWORD not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "address"),
    [("proxy:3128", "proxy:3128"), ("http://proxy/", "proxy:80"), ("http://[::1]:8", "[::1]:8")],
)
def test_a_url_may_be_written_as_for_curl(url, address):
    assert Proxy.parse(url) == Proxy(Address.parse(address))


def test_plaintext_does_not_leave_the_machine_by_way_of_a_proxy():
    with pytest.raises(InputError, match="the proxy at proxy:1 is not a loopback address"):
        choose_security(Address("127.0.0.1", 1), None, insecure=False, via=Address("proxy", 1))
