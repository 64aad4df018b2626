"""Each byte counter, held exactly to the messages that really travelled."""

from collections import Counter

import pytest

from canita.local import inprocess, run_local
from canita.local.multiplexer import Multiplexer
from canita_common.extensions import Extensions
from canita_common.methods import Method
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, Policy
from canita_server.results import COUNTERS
from canita_server.run import Run
from canita_server.storage.folder import open_folder
from canita_server.storage.summary import summarise
from canita_server.traffic.counters import field_size, unshared_join
from tests.support.live import local_data
from tests.support.processes import metrics
from tests.support.simulation import ERROR_FEEDBACK, Simulation, fetch_in_pairs, options_for

D = 8
BITS = {"identity": 32 * D, "natural": 9 * D, "randk:2": 2 * 32}
"""What the paper charges for a vector."""


class Talkative(Method):
    """Sends every kind of upload and of broadcast."""

    sampling, keeps_uploads = "unscaled", True

    def client(self, client):
        gradient = client.gradient(client.shared.x)
        client.send(gradient, gradient)
        client.send(gradient, compress=False)
        client.report(1.5)
        client.report(bytes(60 * client.rank))

    def server(self, server):
        server.broadcast(step=-0.1 * server.mean(), note=b"abc", rate=0.5)

    def update(self, shared, step, note, rate):
        shared.x = shared.x + step


CASES = {
    "canita": {"compressor": "natural"},
    "diana": {"compressor": "randk:2", "participation": 0.5},
    "canita-auto": {"compressor": "natural", "participation": 0.5},
    "lbfgs": {},
    "adiana": {"compressor": "natural", "downlink": "quant"},
    "ef21": {"compressor": "randk:2", "participation": 0.5, "downlink": "topk"},
    "marina": {"compressor": "natural", "participation": 0.5},
    "fedavg": {"compressor": "natural", "participation": 0.7, "batch_size": 4},
    "scaffold": {},
    ERROR_FEEDBACK: {"compressor": "randk:2"},
    f"{__name__}:Talkative": {"compressor": "identity", "participation": 0.5},
}
cases = pytest.mark.parametrize("method", CASES)


@pytest.fixture(autouse=True)
def fetched_where_possible(monkeypatch):
    """That is marina, fedavg and the example."""
    fetch_in_pairs(monkeypatch)


def witnessed(sim, wire):
    """The counters, from the bytes alone. `wire` is a part of `sim.wire`."""
    counts, checking, whole = Counter(), False, False
    for way, data in wire:
        message = (pb.ClientMessage if way == "up" else pb.ServerMessage).FromString(data)
        kind = message.WhichOneof("kind")
        body, vectors = getattr(message, kind), []
        checking |= kind == "check"
        if checking and kind in ("setup", "check", "evidence"):
            counts[f"check_bytes_{way}"] += len(data)
            continue
        if kind == "round":
            vectors = [body.step, body.y, body.w, body.stride, body.basis]
            vectors += [value.compressed + value.float32 + value.raw for value in body.values]
        elif kind == "restore":
            vectors = [body.y, body.w, body.shifts, body.basis, *body.arrays.values()]
        elif kind == "reply":
            vectors = [*body.vectors, *body.columns, *body.products, *body.attachments]
            whole = body.kinds == "f"
        elif kind == "fetched":
            vectors = body.vectors
        if kind in ("reply", "fetched"):
            compressor = "identity" if whole else sim.server.options.uplink
            counts["paper_bits_up"] += len(body.vectors) * BITS[compressor]
        counts[f"payload_bytes_{way}"] += sum(map(len, vectors))
        counts[f"message_bytes_{way}"] += len(data)
    return counts


def assert_totals_are_exact(sim):
    summary, expected = summarise(sim.server, {}), witnessed(sim, sim.wire)
    assert {name: summary[name] for name in expected} == expected
    assert +expected == expected
    return summary


@cases
def test_the_totals_and_every_row(method):
    sim = Simulation(options_for(method, **CASES[method]))
    sim.start_all()
    assert_totals_are_exact(sim.run())
    asked = {
        pb.ServerMessage.FromString(data).round.number: position
        for position, (way, data) in enumerate(sim.wire, 1)
        if way == "down" and pb.ServerMessage.FromString(data).HasField("round")
    }
    for row in sim.rows:  # A row has all that travelled until its round had been sent.
        expected = witnessed(sim, sim.wire[: asked[row.round]])
        assert row[3:8] == tuple(expected[name] for name in COUNTERS), row.round


@cases
def test_what_faults_add_is_counted(method):
    sim = Simulation(options_for(method, **CASES[method]))
    ann, bob, cy = sim.start_all()
    sim.run(until=3).cut(ann)
    sim.connect(ann.client)
    sim.run(until=7).cut(bob)
    sim.start("bob")
    while not sim.server.outcome:
        for stream in list(sim.streams.values()):
            if not sim.server.outcome:
                sim.step(stream)
    sim.cut(cy)
    sim.start("cy")
    assert sim.run().server.progress.verdict
    assert_totals_are_exact(sim)


def test_a_hessian_is_counted():
    sim = Simulation(options_for("canita-auto", compressor="identity"))
    sim.start("all", count=3)
    sim.run(until=1).server.training.replica.run.state.steps = 100  # It is due for one.
    assert_totals_are_exact(sim.run())
    sent = (pb.ClientMessage.FromString(data) for way, data in sim.wire if way == "up")
    assert any(message.reply.products for message in sent)


def test_a_reply_that_comes_too_late_is_counted():
    sim = Simulation(options_for(compressor="natural"), straggler_timeout=2)
    _, bob, _ = sim.start_all()
    late = sim.run(until=3).draft(bob)
    sim.wait(3, until=6).send(bob, late)
    assert assert_totals_are_exact(sim.run())["skipped_replies"] >= 3


@cases
def test_per_client_is_what_a_connection_of_its_own_carries(method, tmp_path):
    def run(counts):
        sim = Simulation(options_for(method, **CASES[method]))
        for until in (4, None):  # With a restart, so that the clients' state travels too.
            for name, count in zip("abc", counts, strict=False):
                sim.start(name, count=count)
            if sim.run(until).round == until:
                sim.save(tmp_path / "checkpoint.npz")
                sim.restart(tmp_path / "checkpoint.npz")
        return sim

    apart = run([1, 1, 1])
    carried = witnessed(apart, apart.wire)
    expected = {name: carried[name] / 3 for name in COUNTERS[1:]}
    for sim in (apart, run([2, 1]), run([3])):
        assert assert_totals_are_exact(sim)["per_client"] == expected


@pytest.mark.parametrize("length", [1, 127, 128, 2**14 - 1, 2**14, 2**21 - 1, 2**21])
def test_a_fields_size_is_protobufs(length):
    assert field_size(length) == pb.Reply(vectors=[bytes(length)]).ByteSize()


def test_a_host_of_many_clients_is_charged_the_joins_of_single_ones():
    assert (
        unshared_join(pb.Join(shards=200)) == 200 * pb.ClientMessage(join={"shards": 1}).ByteSize()
    )


@pytest.mark.parametrize("method", ["canita", "fedavg"])
def test_the_summary_and_the_last_row_hold_all_that_any_number_of_workers_sent(tmp_path, method):
    options, per_client = Options(method, clients=12, rounds=3), []
    for workers in (12, 5, 1):
        out = tmp_path / str(workers)
        how = {"transport": "inprocess", "workers": workers}
        summary = run_local(options, local_data().data, out=out, **how).summary
        assert [metrics(out)[name][-1] for name in COUNTERS] == [summary[n] for n in COUNTERS]
        per_client.append(summary["per_client"])
        if workers == 12:
            assert per_client == [{name: summary[name] / 12 for name in COUNTERS[1:]}]
    assert per_client == [per_client[0]] * 3


def test_socket_bytes_add_up_over_resumptions(tmp_path):
    def train(rounds, measured):
        options = Options(clients=2, rounds=rounds)
        with open_folder(tmp_path, options, resume=True) as folder:
            run = Run(options, Policy(), folder)
            run.socket_bytes = lambda: measured
            inprocess.drive(run, Multiplexer(local_data(), [2], Extensions()))
            summary = run.outcome({}).summary
        return summary["socket_bytes_up"], summary["socket_bytes_down"]

    assert train(1, (1, 20)) == (1, 20)
    assert train(2, (300, 4000)) == (301, 4020)
    assert train(3, (50_000, 600_000)) == (50_301, 604_020)
    assert train(4, None) == train(5, (1, 1)) == (None, None)
