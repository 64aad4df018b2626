"""Whatever goes wrong, and in whatever order, every method ends with the undisturbed model."""

import random

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from canita_common.methods import METHODS
from canita_common.stubs import federation_pb2 as pb
from canita_server.compatibility import refusals
from tests.support.simulation import (
    ERROR_FEEDBACK,
    SITES,
    Simulation,
    fetch_in_pairs,
    options_for,
    undisturbed,
    undisturbed_shards,
)


class Schedule:
    """Each fault is a method that takes the index of a process, and leaves one to do its work."""

    def __init__(self, options, counts, path, order):
        self.sim, self.counts, self.path = Simulation(options), counts, path
        self.random, self.saved = random.Random(order), False
        self.streams = [self._start(i) for i in range(len(counts))]

    def drop(self, i):
        self.sim.cut(self.streams[i])
        self.streams[i] = self.sim.connect(self.streams[i].client)

    def replace(self, i):
        self.sim.cut(self.streams[i])
        self.streams[i] = self._start(i)

    def half_open(self, i):
        self.streams[i].stalled = True
        self.streams[i] = self.sim.connect(self.streams[i].client)

    def vanish(self, i):
        self.streams[i].stalled = True
        self.streams[i] = self._start(i)

    def duplicate(self, i):
        up = self.streams[i].up
        if up and pb.ClientMessage.FromString(up[0]).WhichOneof("kind") in ("reply", "fetched"):
            up.appendleft(up[0])

    def stale(self, i):
        stream = self.streams[i]
        replies = [m for m in stream.said if pb.ClientMessage.FromString(m).HasField("reply")]
        if replies:
            stream.up.appendleft(self.random.choice(replies))
            rounds = [m for m in stream.heard if pb.ServerMessage.FromString(m).HasField("round")]
            stream.down.appendleft(self.random.choice(rounds))

    def pause(self, _):
        self.sim.tick(5)

    def checkpoint(self, _):
        if self.sim.server.training:
            self.sim.save(self.path)
            self.saved = True

    def restart(self, _):
        self.sim.restart(self.path if self.saved else None)

    def rewind(self, i):
        self.checkpoint(i)
        self.deliver(10 * i)
        if not self.sim.server.ending:
            self.restart(i)

    def deliver(self, steps):
        """Messages of different streams overtake each other, and clients reconnect."""
        for _ in range(steps):
            i = self.random.randrange(len(self.streams))
            stream = self.streams[i]
            if self.sim.server.ending:
                return
            if stream.ended:
                stream.stalled = True
                self.streams[i] = self.sim.connect(stream.client)
            self.sim.step(self.streams[i])

    def finish(self):
        for _ in range(100):
            if self.sim.server.ending:
                break
            self.deliver(100)
            self.sim.tick(1)
            for stream in list(self.sim.streams.values()):  # Keepalives fail in the end.
                if stream.stalled and self.sim.now > 60:
                    self.sim.cut(stream)

    def _start(self, i):
        return self.sim.start(list(SITES)[i], count=self.counts[i])


FAULTS = "drop replace half_open vanish duplicate stale pause checkpoint restart rewind"
events = st.tuples(st.sampled_from(FAULTS.split()), st.integers(0, 2), st.integers(0, 25))
CASES = [(name, {}) for name in METHODS]
CASES += [
    (name, {"participation": 0.5})
    for name, method in METHODS.items()
    if "participation" not in refusals(method())
]
CASES += [
    ("canita", {"downlink": "quant"}),
    ("canita", {"downlink": "topk", "batch_size": 4}),
    ("adiana", {"downlink": "natural", "participation": 0.5}),
    ("lbfgs", {"downlink": "quant"}),
    ("ef21", {"downlink": "topk", "batch_size": 4}),
    ("marina", {"downlink": "randk", "batch_size": 4}),
    ("fedavg", {"downlink": "topk", "compressor": "quant", "batch_size": 8}),
    ("scaffold", {"downlink": "quant", "compressor": "topk", "batch_size": 8, "local_steps": 2}),
    ("scaffnew", {"downlink": "topk"}),
]
FETCHED = [("marina", {"participation": 0.5}), ("fedavg", {"downlink": "quant", "local_steps": 2})]
sizes = pytest.mark.parametrize("examples", [3, pytest.param(20, marks=pytest.mark.slow)])


def finished_runs(options, examples, folder, check):
    """Call check(simulation, the undisturbed result) after each of some schedules."""

    @seed(f"{options.method} {options.participation} {options.downlink}")
    @settings(max_examples=examples)
    @given(
        counts=st.sampled_from([(2, 1), (0, 0, 0), (1, 1, 1)]),
        schedule=st.lists(events, min_size=8, max_size=25),
        order=st.integers(0, 2**16),
    )
    def each(counts, schedule, order):
        run = Schedule(options, counts, folder / "checkpoint.npz", order)
        for fault, victim, steps in schedule:
            run.deliver(steps)
            if not run.sim.server.ending:
                getattr(run, fault)(victim % len(counts))
        run.finish()
        check(run.sim, (undisturbed_shards if counts[0] else undisturbed)(options))

    each()


def is_undisturbed(sim, expected):
    assert sim.result == expected
    assert not sim.server.progress.private_state_restarts


@pytest.mark.parametrize(("method", "changes"), CASES, ids=str)
@sizes
def test_any_schedule_of_faults(tmp_path, examples, method, changes):
    options = options_for(method, intercept=True, **changes)
    finished_runs(options, examples, tmp_path, is_undisturbed)


@pytest.mark.parametrize(("method", "changes"), FETCHED, ids=str)
@sizes
def test_any_schedule_while_vectors_are_fetched(tmp_path, monkeypatch, examples, method, changes):
    options = options_for(method, **changes)
    undisturbed(options), undisturbed_shards(options)  # Cached, so that they are not fetched.
    fetch_in_pairs(monkeypatch)
    finished_runs(options, examples, tmp_path, is_undisturbed)


@sizes
def test_private_state_changes_the_model_only_with_a_warning(tmp_path, examples):
    def check(sim, expected):
        progress = sim.server.progress
        assert bool(progress.warnings) == bool(progress.private_state_restarts)
        assert sim.result == expected or "afresh" in progress.warnings[0]

    finished_runs(options_for(ERROR_FEEDBACK), 2 * examples, tmp_path, check)
