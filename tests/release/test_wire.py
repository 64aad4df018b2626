"""A release's client works with today's server, and its server with today's client."""

import shutil

import pytest

from tests.release.agreement import assert_same_run
from tests.release.versions import METHODS
from tests.support.processes import free_port, model_bits, rounds_done, summary, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.usefixtures("files")]

SERVER = ["server", "--no-report", "--resume"]
LOCAL = ["run", "--no-report", "--resume", "--transport=inprocess", "--workers=2"]
DATA = ["--data=kinds.csv", "--label=outcome"]
SHARDS = [*DATA, "--shard", "--count=2"]
TRAINING = ["--clients=4", "--loss=softmax", "--intercept", "--l2=1e-3"]


def federate(server, options, clients):
    """Run a server to its end. `clients` has a version and its options for each process."""
    serving = server.start(*SERVER, "--listen=127.0.0.1:0", *options)
    address = f"--server={serving.address}"
    started = [version.start("client", address, *own) for version, own in clients]
    for process in (*started, serving):
        process.finish()


def assert_mixed_versions_agree(release, today, folder, options):
    """Under each server, one client process is the release's and one is today's."""
    release.commands([*LOCAL, *DATA, *options, "--out=expected"])
    for server, out in ((release, "old"), (today, "new")):
        federate(server, [*options, f"--out={out}"], [(release, SHARDS), (today, SHARDS)])
        assert model_bits(folder / out) == model_bits(folder / "expected"), out
    assert_same_run(folder / "old", folder / "new")


@pytest.mark.parametrize("method", METHODS)
def test_each_method_trains_across_versions(release, today, tmp_path, method):
    options = [*TRAINING, f"--method={method}", "--rounds=40"]
    assert_mixed_versions_agree(release, today, tmp_path, options)


@pytest.mark.parametrize(
    "choice",
    [
        "--method=canita --participation=0.5 --compressor=randk",
        "--method=canita-auto",
        "--method=adiana --compressor=natural",
        "--method=lbfgs",
    ],
)
def test_clients_get_their_state_back_across_versions(release, today, tmp_path, choice):
    options = [*TRAINING, *choice.split()]
    release.commands([*LOCAL, *DATA, *options, "--rounds=9", "--out=expected"])
    for out in ("old", "new"):
        shutil.copytree(tmp_path / "expected", tmp_path / out)
    assert_mixed_versions_agree(release, today, tmp_path, [*options, "--rounds=40"])


def test_sites_with_their_own_tables_and_certificates_upgrade_in_any_order(
    release, today, tmp_path
):
    def train(server, north, south, rounds, out):
        options = ["--clients=2", "--intercept", "--tls=certs/server", f"--rounds={rounds}"]
        sites = [
            (north, ["--data=north.csv", "--label=outcome", "--tls=certs/client-0"]),
            (south, ["--data=south.csv", "--label=outcome", "--tls=certs/client-1"]),
        ]
        federate(server, [*options, f"--out={out}"], sites)

    release.commands(["certs", "certs", "--host=127.0.0.1", "--clients=2"])
    train(release, release, release, 40, "expected")
    train(release, release, release, 10, "mixed")
    train(release, today, release, 20, "mixed")
    train(today, today, release, 30, "mixed")
    train(today, today, today, 40, "mixed")
    assert summary(tmp_path / "mixed")["rounds"] == 40
    assert model_bits(tmp_path / "mixed") == model_bits(tmp_path / "expected")


@pytest.mark.parametrize("choice", ["--method=ef21", "--downlink=quant", "--batch-size=8"])
def test_a_client_that_is_too_old_for_a_run_is_told_which_version_it_needs(
    release, today, tmp_path, choice
):
    options = [*TRAINING, choice, "--rounds=10"]
    server = today.start(*SERVER, *options, "--listen=127.0.0.1:0", "--out=run")
    client = ["client", f"--server={server.address}", *DATA, "--shard", "--count=4"]
    assert "this run needs canita 0.2 or later" in release.start(*client).finish(2)
    today.start(*client).finish()
    assert "Upgrade canita there" in server.finish()
    assert summary(tmp_path / "run")["rounds"] == 10


@pytest.mark.parametrize("choice", ["--loss=poisson", "--weights=n", "--offset=n"])
def test_counts_weights_and_offsets_need_a_later_version(release, today, tmp_path, choice):
    (tmp_path / "counts.csv").write_text("x,n,y\n1,1,0\n2,3,1\n3,2,4\n")
    data, is_loss = ["--data=counts.csv", "--label=y"], "loss" in choice
    options = ["--method=lbfgs", "--listen=127.0.0.1:0", choice if is_loss else "--loss=squared"]
    server = today.start(*SERVER, *options, "--clients=2", "--out=new")
    client = ["client", f"--server={server.address}", *data]
    if not is_loss:
        today.start(*client, choice)
    assert "this run needs canita 0.2 or later" in release.start(*client).finish(2)
    if not is_loss:
        server = release.start(*SERVER, *options, "--clients=1", "--out=old")
        client[1] = f"--server={server.address}"
        assert "and the server has 0.1" in today.start(*client, choice).finish(2)


def test_the_server_is_upgraded_in_mid_run_while_its_clients_wait(release, today, tmp_path):
    address, folder = f"127.0.0.1:{free_port()}", tmp_path / "run"
    server = [*SERVER, *TRAINING, f"--listen={address}", "--out=run"]
    old = release.start(*server, "--rounds=10000000")
    clients = [release.start("client", f"--server={address}", *SHARDS) for _ in range(2)]
    wait_for(lambda: rounds_done(folder) > 10, lambda: old.log)
    old.terminate()
    old.finish(1)
    assert summary(folder)["status"] == "interrupted"

    rounds = f"--rounds={summary(folder)['rounds'] + 30}"
    for process in (today.start(*server, rounds), *clients):
        process.finish()
    release.commands([*LOCAL, *DATA, *TRAINING, rounds, "--out=expected"])
    assert model_bits(folder) == model_bits(tmp_path / "expected")


def test_an_old_client_trains_beside_one_that_tests_and_keeps_the_result(release, today, tmp_path):
    old, new = (["--label=outcome", f"--data={name}.csv"] for name in ("north", "south"))
    clients = [(release, old), (today, [*new, "--holdout=0.3", "--out=south"])]
    federate(today, ["--clients=2", "--auto", "--test-every=5", "--out=run"], clients)
    run = summary(tmp_path / "run")
    assert "needs 0.2 or later" in run["table"]["remarks"][0]
    assert run["test"] == summary(tmp_path / "south")["test"]
    assert model_bits(tmp_path / "south") == model_bits(tmp_path / "run")


def test_a_site_is_told_that_an_old_server_has_no_result_for_it(release, today):
    server = release.start(
        *SERVER, "--listen=127.0.0.1:0", "--clients=1", "--rounds=2", "--out=run"
    )
    site = today.start("client", f"--server={server.address}", "--data=sparse.libsvm", "--out=own")
    assert "needs canita 0.2 or later" in site.finish(1)
    server.finish()
