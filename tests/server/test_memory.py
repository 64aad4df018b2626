"""Without mirrored state, the server's memory does not grow with clients × parameters."""

import asyncio
import gc
import logging
import os
import platform
import tracemalloc
from collections import deque
from pathlib import Path

import pytest

from canita_client.participant import Participant
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, Policy
from canita_server.rounds import final_check
from canita_server.rounds.coordinator import Coordinator
from canita_server.storage import checkpoint
from canita_server.training import aggregate, heap
from canita_server.transport import write_limit
from tests.support.live import live, local_data  # noqa: F401
from tests.support.simulation import Simulation, fetch_in_pairs, options_for

D = 20_000
SOURCE, VECTOR = f"synthetic:20:{D}", 4 * D
"""A vector's bytes as float32."""


def serve_twins(server, until):
    """All clients have the same rows, so one participant answers for all, in constant memory.

    Messages wait in one queue, as they do behind a busy network.
    """
    one, answers = Participant(local_data(SOURCE), "twin"), {}
    peers = [server.connect("", str(i), 0.0) for i in range(server.options.clients)]
    queue = deque(server.outbox.take())
    while not until():
        peer, data = queue.popleft()
        kind = pb.ServerMessage.FromString(data).WhichOneof("kind")
        if peer is peers[0]:
            answers[kind] = one.respond(data)
        if answer := answers[kind]:
            if kind == "terms":
                answer.join.instance = 1 + peers.index(peer)
            elif kind == "fetch":
                answer.fetched.rank = peer.ranks[0]
            server.receive(peer, answer.SerializeToString(), 0.0)
        if server.admission.full:
            queue += server.outbox.take()


def peak(method, clients, path):
    """Of two rounds, a resumption at which all return at once, and two more rounds."""
    options = Options(method, clients=clients, rounds=9, local_steps=1)
    gc.disable()  # Or the peak would depend on when the collector happens to run.
    tracemalloc.start()
    try:
        server = Coordinator(options, Policy(), 0.0)
        serve_twins(server, lambda: server.training and server.training.number == 2)
        checkpoint.save(server.checkpoint(), path)
        server = None
        gc.collect()
        server = Coordinator(options, Policy(), 0.0, saved=checkpoint.load(path))
        serve_twins(server, lambda: server.training.number == 4)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize(("method", "grows"), [("fedavg", False), ("scaffold", True)])
def test_a_further_client_costs_no_vector(monkeypatch, tmp_path, caplog, method, grows):
    caplog.set_level(logging.ERROR)
    fetch_in_pairs(monkeypatch)
    _, few, many = (peak(method, n, tmp_path / "checkpoint.npz") for n in (2, 4, 44))
    vectors = (many - few) / 40 / VECTOR
    assert (vectors > 2) if grows else (vectors < 0.1), vectors


def test_fedavg_holds_a_few_copies_of_the_model(monkeypatch):
    """A recorded run is played again, so that only the server's memory is traced."""

    def play(messages):
        server = Coordinator(Options("fedavg", clients=4, rounds=9, local_steps=1), Policy(), 0.0)
        peers = [server.connect("", str(i), 0.0) for i in range(4)]
        for number, data in messages(server, peers):
            server.receive(peers[number], data, 0.0)
        assert server.training.number == 2

    def record(server, peers):
        sites = [Participant(local_data(f"synthetic:{2 + i}:{D}"), str(i)) for i in range(4)]
        while not (server.training and server.training.number == 2):
            for peer, data in server.outbox.take():
                if answer := sites[number := peers.index(peer)].respond(data):
                    said.append((number, answer.SerializeToString()))
                    yield said[-1]

    def replay(server, _):
        for message in said:
            server.outbox.take()
            yield message

    said = []
    fetch_in_pairs(monkeypatch)
    monkeypatch.setattr(aggregate, "_LEAST_CLIENTS", 4)  # As many as a large model's run fetches.
    play(record)
    tracemalloc.start()
    try:
        play(replay)
        copies = tracemalloc.get_traced_memory()[1] / (8 * D)
    finally:
        tracemalloc.stop()
    assert copies < 6.5  # One is the first x, whose zeros take no memory.


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_the_pieces_in_which_an_upload_arrived_go_back_to_the_system(monkeypatch):
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    fetch_in_pairs(monkeypatch)
    monkeypatch.setattr(heap, "_LARGE", 0)
    run = Simulation(options_for("fedavg", rounds=1))
    run.start_all()
    pieces = [b"x" * (2**16 + i) for i in range(1000)][::10]  # Those that stay pin the heap.
    before = resident()
    run.run()
    assert before - resident() > 4 * sum(map(len, pieces))


def test_an_idle_stream_keeps_no_message(monkeypatch, live):  # noqa: F811
    def look(row):
        if row.round == 2:
            held.extend(
                value
                for task in asyncio.all_tasks()
                if task.get_coro().__name__ == "_read"
                for value in [task.get_coro().cr_frame.f_locals.get("data", b"")]
            )

    held = []
    fetch_in_pairs(monkeypatch)
    server = live.server(method="fedavg", clients=4, rounds=3, local_steps=1, on_row=look)
    for name in "abcd":
        live.client(server.address, name, SOURCE)
    server.finish()
    assert sorted(len(data) > VECTOR for data in held) == [False, False, False, True]


def test_a_broadcast_is_written_to_a_few_streams_at_a_time(monkeypatch, live):  # noqa: F811
    async def counted(self, write, data):
        async def slowly(data):
            writing.append(data)
            most.append(sum(len(each) > VECTOR for each in writing))
            await asyncio.sleep(0.01)
            await write(data)
            writing.remove(data)

        await limited(self, slowly, data)

    writing, most, limited = [], [], write_limit.WriteLimit.write
    fetch_in_pairs(monkeypatch)
    monkeypatch.setattr(write_limit, "_BUDGET", 0)
    monkeypatch.setattr(write_limit.WriteLimit, "write", counted)
    server = live.server(method="fedavg", clients=7, rounds=2, local_steps=1)
    for name in "abcdefg":
        live.client(server.address, name, SOURCE)
    server.finish()
    assert max(most) == 4


def test_frozen_peers_do_not_keep_a_broadcast_from_the_others(monkeypatch):
    async def broadcast():
        limit, thaw, delivered = write_limit.WriteLimit(2**30), asyncio.Event(), asyncio.Queue()
        frozen = [limit.write(lambda _: thaw.wait(), bytes(VECTOR)) for _ in range(4)]
        writes = asyncio.gather(*frozen, limit.write(delivered.put, bytes(VECTOR)))
        await asyncio.wait_for(delivered.get(), 60)
        assert not writes.done()
        thaw.set()
        await writes

    monkeypatch.setattr(write_limit, "_LONGEST_TURN", 0.01)
    asyncio.run(broadcast())


@pytest.mark.parametrize(("method", "checked"), [("fedavg", False), ("scaffold", True)])
def test_the_final_check_is_given_up_before_its_evidence_grows_too_large(
    monkeypatch, method, checked
):
    fetch_in_pairs(monkeypatch)
    monkeypatch.setattr(final_check, "_MOST_EVIDENCE", 100)
    sim = Simulation(options_for(method, rounds=2))
    streams = sim.start_all()
    assert sim.run().result
    assert all(stream.client.finished for stream in streams)
    assert ("could not be checked: the evidence" in (sim.server.ending.advice or "")) != checked
