"""Each check on what a peer sends: the offender hears the reason, and the run stays intact."""

import json
import logging
import math
import struct
import sys
import tracemalloc

import grpc
import pytest

from canita_client.participant import Participant
from canita_common import limits, wire
from canita_common.stubs import federation_pb2 as pb
from tests.support.live import expected_bits
from tests.support.processes import PATIENCE, metrics, summary
from tests.support.simulation import OWN, Simulation, options_for, undisturbed

EXACT = options_for(compressor="identity")


def changed(message, **fields):
    for name, value in fields.items():
        message.ClearField(name)
        message.MergeFrom(type(message)(**{name: value}))


def vectors(value, length=8):
    return [struct.pack(f"<{length}f", *[value] * length)] * 2


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"number": 6}, "a round that it was not sent"),
        ({"losses": []}, "wrong number of losses"),
        ({"losses": [math.nan]}, "NaN or infinity"),
        ({"losses": [-math.inf]}, "NaN or infinity"),
        ({"vectors": vectors(1.0)[:1]}, "wrong number of vectors"),
        ({"vectors": vectors(1.0, 9)}, "bytes"),
        ({"vectors": vectors(math.nan)}, "NaN|finite"),
        ({"vectors": vectors(math.inf)}, "NaN|finite"),
        ({"vectors": [bytes(2**20)] * 2}, "over the limit"),
    ],
)
def test_a_bad_reply(fields, reason):
    sim = Simulation(EXACT)
    _, bob, _ = sim.start_all()
    message = sim.run(until=5).draft(bob)
    changed(message.reply, **fields)
    sim.send(bob, message)
    assert sim.run().round == 5
    with pytest.raises(Exception, match=f"the server refused this client: .*({reason})"):
        raise bob.client.error
    sim.start("bob")
    assert sim.run().result == undisturbed(EXACT)


def shape(**fields):
    return {"layout": pb.LAYOUT_POSITIONAL, "features": 8, "class_numbers": [-1, 1], **fields}


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"protocol_version": 2}, "protocol version 2"),
        ({"name": "x" * 1001}, "name is too long"),
        ({"rows": 0}, "rows is impossible"),
        ({"rows": 2**63}, "rows is impossible"),
        ({"shards": 2**31}, "more than the run's --clients 3"),
        ({"shape": shape(features=2**40)}, "over the limit of 67,108,864"),
        ({"shape": shape(class_numbers=range(10_001))}, "over the limit of 10,000"),
        ({"shape": shape(class_numbers=[math.nan, 1])}, "NaN or infinity"),
        ({"shape": shape(layout=pb.LAYOUT_NAMED)}, "names do not match"),
        ({"fingerprint": bytes(limits.MAX_JOIN_BYTES)}, "over the limit of 16,777,216 bytes"),
    ],
)
def test_a_bad_join_is_refused_before_anything_is_allocated(fields, reason):
    sim = Simulation()
    offender = sim.start("bob")
    message = sim.draft(offender)
    changed(message.join, **fields)
    data = message.SerializeToString()
    tracemalloc.start()
    try:
        sim.send(offender, data)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
    sim.start_all()
    assert sim.run().result == undisturbed()
    assert reason in offender.complaint


def test_the_state_of_all_clients_is_limited_too():
    sim = Simulation(options_for(clients=1000))
    offender = sim.start("bob")
    message = sim.draft(offender)
    message.join.shape.features = 2**20
    sim.send(offender, message)
    sim.run()
    assert "over the limit of 536,870,912" in offender.complaint


def test_a_peer_without_a_place_cannot_end_the_run_or_read_the_model():
    sim = Simulation()
    sim.start_all()
    stranger = sim.run(until=5).start("bob", OWN[3])
    sim.send(stranger, pb.ClientMessage(failure=pb.Failure(diverged=True)))
    assert sim.run().result == undisturbed()
    kinds = [pb.ServerMessage.FromString(m).WhichOneof("kind") for m in stranger.heard]
    assert kinds == ["terms", "finish"]


def test_a_crowd_of_idle_streams_is_bounded_and_keeps_nobody_out():
    sim = Simulation()
    for _ in range(500):
        sim.start("ann").stalled = True
    assert len(sim.server.admission.peers) == 3 + 64
    sim.start_all()
    assert sim.run().result == undisturbed()


def test_a_member_that_lies_in_good_form_can_end_the_run_but_no_more():
    sim = Simulation(EXACT)
    ann, bob, _ = sim.start_all()
    message = sim.run(until=5).draft(bob)
    changed(message.reply, losses=[1.7e308], vectors=vectors(3e38))
    sim.send(bob, message)
    assert sim.run().server.ending.status == "diverged"
    assert "diverged" in ann.complaint


@pytest.mark.parametrize("field", ["loss", "compressor"])
def test_a_client_imports_nothing_that_the_server_names(tmp_path, monkeypatch, field):
    (tmp_path / "planted.py").write_text("thing = None")
    monkeypatch.syspath_prepend(tmp_path)
    terms = {"protocol_version": 1, "loss": "logistic", "compressor": "quant"}
    client = Participant(OWN[0], "ann")
    client.receive(pb.ServerMessage(terms={**terms, field: "planted:thing"}).SerializeToString())
    assert "runs only code named in its own options" in str(client.error)
    assert "planted" not in sys.modules


def test_a_client_refuses_another_protocol_version():
    client = Participant(OWN[0], "ann")
    client.receive(pb.ServerMessage(terms={"protocol_version": 2}).SerializeToString())
    assert "install the same release" in str(client.error)


def test_real_streams_with_garbage_or_gzip_are_dropped(live):
    server = live.server(clients=3, rounds=5)
    with grpc.insecure_channel(str(server.address), [("grpc.enable_http_proxy", 0)]) as channel:
        train = channel.stream_stream(f"/{wire.SERVICE}/Train")
        *_, last = train(iter([b"\xff" * 100]), timeout=PATIENCE)
        assert "not a ClientMessage" in pb.ServerMessage.FromString(last).finish.reason
        with pytest.raises(grpc.RpcError, match="'gzip' is disabled"):
            list(train(iter([bytes(2**20)]), timeout=PATIENCE, compression=grpc.Compression.Gzip))
    live.client(server.address, count=3).finish()
    assert server.finish() == expected_bits(clients=3, rounds=5)


FORGED = '=1+1,"x"\n12:00:00 forged line\x1b[2J\u202e %s {0} <script>alert(1)</script>'


def test_a_peers_words_cannot_forge_a_line_of_either_log(caplog):
    caplog.set_level(logging.INFO)
    sim = Simulation()
    offender = sim.start(FORGED, OWN[0], certificate=FORGED)
    sim.run().send(offender, pb.ClientMessage(failure=pb.Failure(reason=FORGED)))
    farewell = pb.Finish(verdict=pb.VERDICT_SUSPENDED, reason=FORGED)
    offender.client.receive(pb.ServerMessage(finish=farewell).SerializeToString())
    assert sum("\\n12:00:00 forged line\\x1b[2J\\u202e %s" in m for m in caplog.messages) == 3
    assert all(message.isprintable() for message in caplog.messages)


@pytest.mark.slow
def test_a_name_stays_text_in_every_file(canita, live):
    server = canita.start(
        "server", "--listen", "127.0.0.1:0", "--clients", 1, "--rounds", 3, "--out", "run"
    )
    live.client(server.address, FORGED).finish()
    assert "\n12:00:00 forged" not in server.finish()
    out = canita.folder / "run"
    assert summary(out)["participants"][0]["name"] == wire.printable(FORGED)
    assert json.dumps(wire.printable(FORGED)) in (out / "summary.json").read_text()
    assert "=1+1" not in (out / "metrics.csv").read_text()
    assert len(metrics(out)) == 4
    page = (out / "report.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert" not in page
