"""A server and its clients on separate hosts, each a network namespace with only its own files."""

import shutil
import signal

import numpy as np
import pytest

from canita import fit
from tests.server.test_traffic import COMPRESSORS
from tests.support.netns import HEADER_BYTES, hosts
from tests.support.processes import metrics, model_bits, rounds_done, summary, wait_for

pytestmark = pytest.mark.netns

PORT = 50051
DATA = "synthetic:600:40"


def write_uneven_shards(folder):
    """Of 90, 25 and 12 rows. The second lacks feature 9, and the third holds one class."""
    random = np.random.default_rng(0)
    shards = []
    for rows, width, classes in ((90, 9, [-1, 1]), (25, 8, [-1, 1]), (12, 9, [1])):
        values, labels = random.normal(size=(rows, width)), random.choice(classes, rows)
        (folder / f"client-{len(shards)}.libsvm").write_text(
            "".join(
                f"{label} {' '.join(f'{j}:{v!r}' for j, v in enumerate(row, 1))}\n"
                for label, row in zip(labels, values.tolist(), strict=True)
            )
        )
        shards.append((np.pad(values, [(0, 0), (0, 9 - width)]), labels))
    return shards


def start_sites(canita, server, sites, *options):
    """As in docs/guides/deploy.md: each site has a folder with its own file and certificate."""
    canita("certs", "certs", "--host", server.address, "--clients", len(sites))
    clients = []
    for rank, site in enumerate(sites):
        home = canita.folder / site.namespace
        shutil.move(canita.folder / "certs" / f"client-{rank}", home / "tls")
        [shard] = canita.folder.glob(f"**/client-{rank}.*")
        files = ("--tls", home / "tls", "--data", shutil.move(shard, home))
        clients.append(canita.client(server.at(PORT), *files, *options, prefix=site.prefix))
    return clients


def start_server(canita, host, *options):
    everywhere = "[::]" if ":" in host.address else "0.0.0.0"
    return canita.server(
        "--out", "run", *options, listen=f"{everywhere}:{PORT}", prefix=host.prefix
    )


@pytest.mark.parametrize("version", [4, 6])
def test_uneven_shards_train_as_they_do_in_one_process(canita, version):
    shards = write_uneven_shards(canita.folder)
    with hosts(4, version) as (centre, *sites), canita:
        clients = start_sites(canita, centre, sites)
        for client in clients:
            client.wait_for_log("waiting for the server")
        options = ("--clients", 3, "--rounds", 200, "--tls", "certs/server")
        for process in (start_server(canita, centre, *options), *clients):
            process.finish()
    folder = canita.folder / "run"
    assert [member["rows"] for member in summary(folder)["participants"]] == [90, 25, 12]
    with np.load(folder / "model.npz") as model:
        coef = model["coef"]
    assert coef.tobytes() == fit(shards, rounds=200).model.coef.tobytes()
    margins = np.concatenate([labels * (values @ coef) for values, labels in shards])
    assert summary(folder)["loss"] == pytest.approx(np.logaddexp(0, -margins).mean(), rel=1e-9)


@pytest.mark.parametrize("version", [4, 6])
def test_partitions_leave_the_model_as_it_would_have_been(canita, version):
    folder, keepalive = canita.folder / "run", ("--keepalive", 1)

    def wait_for_progress():
        target = rounds_done(folder) + 300
        wait_for(lambda: rounds_done(folder) > target, lambda: server.log)

    canita("split", DATA, "--clients", 3, "--out", "shards", "--partition", "iid")
    options = ("--clients", 3, "--tls", "certs/server", "--resume", *keepalive)
    with hosts(4, version) as (centre, *sites), canita:
        clients = start_sites(canita, centre, sites, *keepalive)
        # The run cannot end before its faults, because its length is chosen after them.
        server = start_server(canita, centre, *options, "--rounds", 10**7)
        wait_for_progress()
        for host, victims in ((sites[1], clients[1:2]), (centre, clients)):
            losses = {process: process.log.count(" lost ") for process in (server, *victims)}
            host.cut_off()
            for process, earlier in losses.items():
                process.wait_for_log(rf"(?s)(.*? lost ){{{earlier + 1}}}")
            host.rejoin()
            wait_for_progress()
        server.send_signal(signal.SIGTERM)
        server.finish(1)
        rounds = summary(folder)["rounds"] + 50
        for process in (start_server(canita, centre, *options, "--rounds", rounds), *clients):
            process.finish()
    assert metrics(folder)["round"].tolist() == list(range(rounds + 1))
    whole = ("--data", DATA, "--clients", 3, "--partition", "iid", "--rounds", rounds)
    canita("run", *whole, "--transport", "inprocess", "--no-report", "--out", "undisturbed")
    assert model_bits(folder) == model_bits(canita.folder / "undisturbed")


@pytest.mark.parametrize(
    ("compressor", "version", "tls"),
    [*((name, 4, False) for name in COMPRESSORS), ("quant", 6, True)],
)
def test_the_interface_carries_the_socket_bytes_and_packet_headers(
    canita, compressor, version, tls
):
    with hosts(3, version) as (centre, *sites), canita:
        ends = [["--insecure"]] * 3
        if tls:
            canita("certs", "certs", "--host", centre.address, "--clients", 2)
            ends = [["--tls", f"certs/{name}"] for name in ("server", "client-0", "client-1")]
        server = start_server(canita, centre, "--clients", 2, "--compressor", compressor, *ends[0])
        server.wait_for_log("listening on")
        clients = [
            canita.client(centre.at(PORT), "--data", DATA, "--shard", *end, prefix=site.prefix)
            for site, end in zip(sites, ends[1:], strict=True)
        ]
        for process in (server, *clients):
            process.finish()
        counters = centre.counters()
    for way, side in (("up", "rx"), ("down", "tx")):
        headers = counters[side]["packets"] * HEADER_BYTES[version]
        claimed = summary(canita.folder / "run")[f"socket_bytes_{way}"]
        assert claimed == pytest.approx(counters[side]["bytes"] - headers, rel=0.01)
