"""The files in deploy/slurm, as they are, on a real Slurm."""

import json
import sys

import pytest

from tests.cluster.results import results
from tests.cluster.slurm import one_node
from tests.docs.pages import ROOT, shell_lines
from tests.support.processes import model_bits, rounds_done, summary

pytestmark = pytest.mark.slurm

LOOPBACK = {"CANITA_LISTEN": "127.0.0.1:0", "CANITA_NO_REPORT": "1"}
SCRIPT = ROOT / "deploy/slurm/federation.sbatch"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with one_node(tmp_path_factory.mktemp("slurm")) as node:
        yield node


@pytest.fixture
def slurm(node):
    """Each test must leave no job, and nothing that it starts may listen beyond loopback."""
    yield node
    node.wait_for(lambda: not node.ask("squeue", "--noheader"), "an empty queue")
    assert [link["ifname"] for link in json.loads(node.ask("ip", "-json", "link"))] == ["lo"]
    assert {"slurmctld", "slurmd"} <= {program for program, _ in node.listeners}
    hosts = {(program, address.rpartition(":")[0]) for program, address in node.listeners}
    assert {pair for pair in hosts if pair[1] not in ("127.0.0.1", "[::ffff:127.0.0.1]")} == set()


def from_the_guide(program):
    (words,) = (line for line in shell_lines("guides/clusters.md") if line[0] == program)
    return [ROOT / word if word.startswith("deploy/") else word for word in words[1:]]


class Job:
    def __init__(self, slurm, folder, *arguments):
        self._slurm, self._folder = slurm, folder
        submitted = slurm.start("sbatch", "--parsable", *arguments, cwd=folder, env=LOOPBACK)
        self.id = submitted.finish().strip()

    @property
    def log(self):
        return "".join(path.read_text() for path in self._folder.glob(f"slurm-{self.id}.out"))

    def end(self):
        """Wait for it, and return its state."""

        def state():
            words = ["squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={self.id}"]
            now = self._slurm.ask(*words).strip()
            return now not in ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING") and now

        return self._slurm.wait_for(state, lambda: self.log)


def test_a_comparison_through_dask_jobqueue_gives_the_local_table(slurm, canita):
    script = from_the_guide("python")[0]
    options = ["--methods", "canita,diana", "--seeds", 2, "--rounds", 30, "--no-report"]
    words = [sys.executable, script, "--interface", "lo", "--jobs", 2, *options, "--out", "there"]
    recipe = slurm.start(*words, cwd=canita.folder)
    slurm.wait_for(lambda: recipe.poll() is not None, lambda: recipe.log)
    assert "[4/4]" in recipe.finish()
    workers = "".join(path.read_text() for path in canita.folder.glob("slurm-logs/*"))
    assert "tls://127.0.0.1" in workers
    assert not list(canita.folder.glob(".dask-jobqueue*")), "the keys are left"

    canita("compare", *options, "--out", "here")
    assert results(canita.folder / "there") == results(canita.folder / "here")


def test_a_federation_gives_the_local_model(slurm, canita):
    canita("split", "synthetic", "--clients", 3, "--out", "shards")
    job = Job(slurm, canita.folder, *from_the_guide("sbatch"))
    assert job.end() == "COMPLETED", job.log
    assert "with mutual TLS" in job.log
    assert summary(canita.folder / "runs/federation")["connections"] == 3

    local = ["--transport", "inprocess", "--no-report", "--out", "here"]
    canita("run", "--clients", 3, "--rounds", 100, *local)
    assert model_bits(canita.folder / "runs/federation") == model_bits(canita.folder / "here")


def test_a_cancelled_federation_goes_on_in_the_next_job(slurm, canita):
    canita("split", "synthetic", "--clients", 2, "--out", "shards")
    out, words = canita.folder / "out", ["--ntasks", 2, SCRIPT, "shards/client-%t.npz", "out"]
    job = Job(slurm, canita.folder, *words, "--rounds", 10**8)
    slurm.wait_for(lambda: rounds_done(out) > 1, lambda: job.log)
    assert "canita" in {program for program, _ in slurm.listeners}
    slurm.ask("scancel", job.id)
    assert job.end() == "CANCELLED"
    assert summary(out)["status"] == "interrupted", job.log

    rounds = summary(out)["rounds"] + 10
    job = Job(slurm, canita.folder, *words, "--rounds", rounds, "--resume")
    assert job.end() == "COMPLETED", job.log
    assert summary(out)["rounds"] == rounds


@pytest.mark.parametrize(
    ("options", "cause"), [((), "client-1.npz"), (("--method", "nonesuch"), "nonesuch")]
)
def test_a_client_or_a_server_that_fails_ends_the_job(slurm, canita, options, cause):
    canita("split", "synthetic", "--clients", 1, "--out", "shards")
    job = Job(slurm, canita.folder, "--ntasks", 2, SCRIPT, "shards/client-%t.npz", "out", *options)
    assert job.end() == "FAILED"
    assert cause in job.log
