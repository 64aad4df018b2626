"""A comparison on Dask gives what it gives on one machine."""

import subprocess
import sys

import pytest

from tests.cluster import modules
from tests.cluster.results import results
from tests.support.processes import wait_for

SMALL = ["compare", "--clients", 2, "--rounds", 30, "--no-report"]


def both(canita, cluster, *words, leave_out=("seconds",)):
    """Run it there and here, see that the results agree, and return the first's log."""
    here = canita.start(*SMALL, *words, "--out", "here")
    log = canita(*SMALL, *words, "--out", "there", "--scheduler", cluster.address)
    here.finish()
    assert results(canita.folder / "there", leave_out) == results(canita.folder / "here", leave_out)
    return log


def test_a_worker_that_sees_no_files_gives_the_local_results(canita, cluster):
    rows = (f"{i % 7},{i * i % 11},{i % 3 == 0}\n" for i in range(60))
    (canita.folder / "rows.csv").write_text("a,b,label\n" + "".join(rows))
    cluster.add_worker("far")
    sent = cluster.copies_sent()
    words = ["--data", "rows.csv", "--label", "label", "--holdout", 0.2, "--methods", "canita"]
    log = both(canita, cluster, *words, "--seeds", 2)
    assert "[1/2] canita quant" in log
    assert " left)" in log
    assert cluster.copies_sent() == sent + 1
    assert cluster.listening() == {"127.0.0.1"}
    wait_for(lambda: not cluster.tasks(), "the data and the results to be freed")


@pytest.mark.slow
def test_tuning_sends_the_data_to_each_worker_once_though_one_joins_late(canita, cluster):
    modules.write(canita.folder)
    words = [*SMALL, "--methods", "mine:Mine", "--seeds", 1, "--tune", "--target-gap", 0.05]
    cluster.add_worker("early", modules.FILES, {"HOLD": str(canita.folder)}, threads=1)
    sent = cluster.copies_sent()
    there = canita.start(*words, "--out", "there", "--scheduler", cluster.address)
    wait_for(lambda: modules.held(canita.folder), lambda: there.log)
    cluster.add_worker("late", modules.FILES, threads=1)
    (canita.folder / "go").touch()
    there.finish()
    totals = {line.split("/")[1].split("+")[0] for line in there.log.splitlines() if "+]" in line}
    assert len(totals) > 1, "there was only one batch"
    assert cluster.copies_sent() == sent + 2

    canita(*words, "--out", "here")
    assert results(canita.folder / "there") == results(canita.folder / "here")


@pytest.mark.slow
def test_grpc_and_a_link_work_in_the_threads_of_a_nannys_daemonic_worker(canita, cluster):
    cluster.add_worker("nursed", nanny=True, env={"OPENBLAS_NUM_THREADS": "2"})
    words = ["--methods", "canita", "--seeds", 2, "--link", "100Mbit,1ms"]
    # What the sockets carry includes acknowledgements, whose number depends on timing.
    both(canita, cluster, *words, leave_out=("seconds", "socket"))


_SCRIPT = """
import sys, threading
import canita, numpy
from distributed import Client
from mine import Mine

class Halved(Mine):
    def setup(self, run):
        super().setup(run)
        self.step *= share

share = 0.5
X = numpy.random.default_rng(0).normal(size=(40, 30))
y = X[:, 0] > X[:, 1]
how = {"clients": 2, "rounds": 30, "seeds": 1}
with Client(sys.argv[1], set_as_default=False) as client:
    canita.compare(X, y, methods=[Halved()], out="there", scheduler=client, **how)
    assert client.submit(abs, -1).result() == 1, "the client was closed"
    canita.compare(X, y, methods=[Halved()], out="here", **how)

    locked = Halved()
    locked.lock = threading.Lock()
    with open("my_method.py", "a") as file:
        file.write("# An edit that the worker has not seen.")
    for method in (locked, Halved()):
        try:
            canita.compare(X, y, methods=[method], scheduler=client, **how)
        except canita.InputError as error:
            print(error)
"""


@pytest.mark.slow
def test_a_scripts_own_objects_go_through_its_own_client(tmp_path, cluster):
    modules.write(tmp_path)
    (tmp_path / "script.py").write_text(_SCRIPT)
    cluster.add_worker("far", modules.FILES)
    command = [sys.executable, "script.py", cluster.address]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert results(tmp_path / "there") == results(tmp_path / "here")
    unsent, edited = done.stdout.splitlines()
    assert "Cannot send __main__:Halved to the Dask workers" in unsent
    assert "worker far (" in edited
    assert "Its copy of my_method.py" in edited
