"""Workers that die, comparisons that are interrupted, and workers with the wrong code."""

import inspect
import os
import shutil
import signal
from importlib import metadata
from pathlib import Path

import pytest

import canita_client
from tests.cluster import modules
from tests.cluster.results import results
from tests.cluster.scheduler import Cluster
from tests.support.processes import is_alive, wait_for

pytestmark = pytest.mark.slow

WORDS = ["compare", "--methods", "gd,mine:Mine", "--seeds", 1, "--clients", 2, "--rounds", 30]


@pytest.fixture
def start(canita):
    modules.write(canita.folder)

    def start(cluster, *words):
        where = ["--scheduler", cluster.address, "--out", "there", "--no-report"]
        return canita.start(*WORDS, *where, *words)

    return start


def hold(canita, cluster, start):
    """A comparison whose run of gd is done, and whose other run stands still on the one worker."""
    worker = cluster.add_worker("first", modules.FILES, {"HOLD": str(canita.folder)})
    comparison = start(cluster)
    comparison.wait_for_log(r"\[1/2\] gd")
    (cell,) = wait_for(lambda: modules.held(canita.folder), lambda: comparison.log)
    return comparison, worker, cell


def test_the_only_worker_dies_with_the_only_copy_of_the_data(canita, cluster, start):
    comparison, worker, cell = hold(canita, cluster, start)
    worker.kill()
    comparison.wait_for_log("has no workers. Waiting")
    wait_for(lambda: not is_alive(cell), "the dead worker's cell to end")
    cluster.add_worker("second", modules.FILES)
    comparison.finish()
    canita(*WORDS, "--out", "here", "--no-report")
    assert results(canita.folder / "there") == results(canita.folder / "here")


def test_a_run_whose_process_alone_is_killed_is_made_again(canita, cluster, start):
    comparison, _, cell = hold(canita, cluster, start)
    os.kill(cell, signal.SIGKILL)
    (canita.folder / "go").touch()
    assert "[2/2] mine:Mine" in comparison.finish()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_comparison_leaves_nothing_running_and_goes_on(canita, cluster, start, how):
    comparison, _, cell = hold(canita, cluster, start)
    comparison.send_signal(how)
    comparison.finish(1 if how == signal.SIGINT else -how)
    wait_for(lambda: not is_alive(cell) and not cluster.tasks(), "the cluster to be idle")
    (canita.folder / "go").touch()
    log = start(cluster).finish()
    assert "Skipping 1 of 2 runs" in log
    assert "[2/2] mine:Mine" in log


def test_a_lost_scheduler_is_an_error_that_keeps_the_finished_runs(canita, start, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("doomed")) as cluster:
        comparison, _, _ = hold(canita, cluster, start)
        cluster.client.close()
        cluster.scheduler.kill()
        assert "the connection to the Dask scheduler was lost" in comparison.finish(1)
    assert "Skipping 1 of 2 runs" in canita(*WORDS, "--out", "there", "--no-report")


@pytest.mark.parametrize(
    ("victim", "error"),
    [("itself", "Its process was killed. That was on the worker w"), ("its worker", "ran it died")],
)
def test_a_run_that_kills_fails_alone(cluster, start, victim, error):
    # With one thread, nesterov waits behind it, and Dask blames both for the worker's death.
    cluster.add_worker("w", modules.FILES, {"KILL": victim}, threads=1, nanny=True)
    log = start(cluster, "--methods", "nesterov").finish(1)
    assert "1 of 3 runs failed" in log
    assert error in log


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({}, "there is no module mine"),
        (modules.FILES | {"my_method.py": modules.FILES["my_method.py"] + "#"}, "my_method.py"),
    ],
    ids=["missing", "different"],
)
def test_a_worker_without_the_users_code_is_named(cluster, start, files, fault):
    cluster.add_worker("stranger", files)
    message = start(cluster).finish(2).partition("Error: ")[2]
    assert message.startswith("The Dask worker stranger (tcp://127.0.0.1:")
    assert fault in message


def test_every_worker_with_another_canita_is_named(cluster, start, tmp_path):
    def first_on_the_path(folder):
        return {"PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])}

    (about := tmp_path / "old/canita-0.0.7.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: canita\nVersion: 0.0.7\n")
    cluster.add_worker("old", env=first_on_the_path(about.parent))
    copy = tmp_path / "edited/canita_client"
    shutil.copytree(Path(inspect.getfile(canita_client)).parent, copy)
    (copy / "later.py").write_text("later = True\n")
    cluster.add_worker("edited", env=first_on_the_path(copy.parent))

    log, ours = start(cluster).finish(2), metadata.version("canita")
    places = cluster.client.run(lambda dask_worker: dask_worker.name)
    named = {name: f"{name} ({address})" for address, name in places.items()}
    assert f"{named['old']} has canita 0.0.7, not {ours}" in log
    assert f"{named['edited']} has canita {ours} with other source files" in log


def test_a_late_worker_without_canita_is_named(canita, cluster, start):
    comparison, worker, _ = hold(canita, cluster, start)
    worker.kill()
    cluster.add_worker("bare", canita=False)
    message = comparison.finish(2).partition("Error: ")[2]
    assert message.startswith("The Dask worker bare (")
    assert "has no canita" in message
