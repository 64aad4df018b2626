"""`gradient_evaluations` is what the method asked for, however its clients are grouped."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import canita
from canita.local import run_local
from canita.report.record import read_record
from canita_client.rounds.gradients import LinearGradients
from canita_common.errors import ProtocolError
from canita_common.methods import METHODS
from canita_common.rounds.uplink import Uploads
from canita_server.options import Options
from canita_server.rounds.gradient_count import GradientCount
from canita_server.training.aggregate import Answer
from tests.methods.runs import train_in_stages
from tests.support.live import local_data
from tests.support.shards import small_shards

SHARDS = small_shards()
LATER = ("gradient_evaluations", "message_bytes_up_per_client", "message_bytes_down_per_client")


class Searching(canita.Method):
    """Each client takes its own number of gradients, and looks at losses, which are not any."""

    def client(self, client):
        x = client.shared.x
        for _ in range(client.rank):
            client.loss(x - client.gradient(x))
        client.send(x)

    def server(self, server):
        server.broadcast(step=server.mean())


@pytest.fixture
def witnessed(monkeypatch):
    """Each gradient that an objective hands out, as its share of the client's rows."""
    shares, real = [], LinearGradients.gradients

    def gradients(self, group, x, batch):
        sizes = self.sizes[group.start : group.stop]
        shares.extend((sizes if batch is None else list(map(len, batch.rows))) / sizes)
        return real(self, group, x, batch)

    monkeypatch.setattr(LinearGradients, "gradients", gradients)
    return shares


UNEVEN = [
    ("canita", {"participation": 0.5}),
    ("diana", {"batch_size": 12}),
    ("fedavg", {"participation": 0.5, "batch_size": 4}),
    ("scaffold", {"batch_size": 12, "local_steps": 3}),
    (Searching(), {}),
]


def train(method, options, workers=1):
    return canita.fit(SHARDS, method=method, l2=0.1, rounds=5, workers=workers, **options)


@pytest.mark.parametrize(("method", "options"), [*((method, {}) for method in METHODS), *UNEVEN])
def test_the_count_is_what_the_objective_was_asked_for(witnessed, method, options):
    result = train(method, options)
    counts = result.history["gradient_evaluations"]
    assert counts[0] == 0
    assert counts[-1] == result.summary["gradient_evaluations"] == pytest.approx(sum(witnessed))


@pytest.mark.parametrize(("method", "options"), UNEVEN[2:])
def test_counts_and_bytes_per_client_do_not_depend_on_connections(method, options):
    together, apart = (train(method, options, workers).history for workers in (1, 4))
    assert all(apart[name].tolist() == together[name].tolist() for name in LATER)
    for way in ("up", "down"):
        each = apart[f"message_bytes_{way}_per_client"]
        assert (4 * each).tolist() == apart[f"message_bytes_{way}"].tolist()


def test_a_resumed_run_counts_each_round_once(tmp_path):
    _, rows = train_in_stages(SHARDS, tmp_path, [2, 5], method="fedavg", local_steps=3)
    assert [row.gradient_evaluations for row in rows] == [0, 12, 24, 36, 48, 60]


def test_a_run_of_the_first_release_goes_on_with_its_own_columns(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "faults/stored/v1/gd", tmp_path / "old")
    header = "round,loss,seconds,paper_bits_up,payload_bytes_up,payload_bytes_down,"
    header += "message_bytes_up,message_bytes_down\n"
    (out / "metrics.csv").write_text(header + "".join(f"{t},1,0,0,0,0,0,0\n" for t in range(7)))
    options = Options(method="gd", clients=2, rounds=8, l2=1e-3, intercept=True)
    data = local_data("synthetic:60:5").data
    run_local(options, data, out=out, resume=True, transport="inprocess", workers=1)
    assert (out / "metrics.csv").read_text().startswith(header)
    record = read_record(out)
    assert record.metrics["round"].tolist() == list(range(9))
    assert record.summary["gradient_evaluations"] is None


@pytest.mark.parametrize("extra_rows", [[1], [0, -6]])
def test_an_impossible_count_is_refused(extra_rows):
    answer = Answer(np.arange(2), [0, 0], [True, True], Uploads("c", [[b"", b""]]), [])
    with pytest.raises(ProtocolError):
        GradientCount(np.full(2, 5)).take(answer, extra_rows)
