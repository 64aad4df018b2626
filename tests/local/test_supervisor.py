"""The supervisor of the processes of `run` and `compare`."""

import os

from canita.local.supervisor import KILLED, Supervisor
from canita_client.data import load
from tests.support.processes import is_alive, wait_for

JOBS = """
import os, pathlib, sys, time

def prepare(shared, data):
    def work(job):
        print("[0, 0]", flush=True)  # What the supervisor would say of a job that succeeded.
        with pathlib.Path(shared, job).open("a") as file:
            print(os.getpid(), data.rows, repr(sys.stdin.read()), file=file)
        match job:
            case "raises": raise ValueError("no")
            case "exits": os._exit(7)
            case "killed": os.kill(os.getpid(), 9)
            case "endless": time.sleep(600)
    return work
"""


def supervisor(folder):
    (folder / "jobs.py").write_text(JOBS)
    path = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return Supervisor("jobs", {"PYTHONPATH": os.pathsep.join(path)})


def test_each_job_has_its_own_result_and_none_outlives_the_caller(tmp_path):
    jobs, results = ["raises", "exits", "killed", "works", "endless"], {}
    with supervisor(tmp_path) as running:
        running.start(jobs, str(tmp_path), load("synthetic:30:4"), at_once=2, restarts=2)
        wait_for(lambda: results.update(running.results()) or len(results) == 4)
        endless = tmp_path / "endless"
        pid = wait_for(lambda: endless.exists() and endless.read_text()).split()[0]
        assert is_alive(pid)
        assert running.error is None
    assert not is_alive(pid)
    assert results == {
        0: "ValueError: no",
        1: "Its process ended with status 7.",
        2: KILLED,
        3: None,
    }
    assert [len((tmp_path / job).read_text().splitlines()) for job in jobs] == [1, 1, 3, 1, 1]
    assert (tmp_path / "works").read_text().split()[1:] == ["30", "''"]


def test_the_caller_is_not_forked(tmp_path, monkeypatch):
    """It may be running gRPC, whose threads can hang or abort a forked copy."""
    spawned, spawn = [], os.posix_spawn
    monkeypatch.setattr(os, "posix_spawn", lambda *a, **k: spawned.append(a) or spawn(*a, **k))
    with supervisor(tmp_path):
        assert len(spawned) == 1


def test_a_supervisor_that_cannot_start_says_so():
    with Supervisor("no_such_module") as broken:
        assert wait_for(lambda: broken.error) == "Its process ended with status 1."
