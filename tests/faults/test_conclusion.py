"""Test scores, the table and the sites' results, with a fault at every point of their exchanges."""

from collections import Counter
from dataclasses import replace
from functools import cache

import pytest

from canita_client.data import from_arrays
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.stubs import federation_pb2 as pb
from tests.support.shards import small_shards
from tests.support.simulation import OWN, SITES, Simulation, options_for

OPTIONS = options_for("canita-auto", l2=0.0, rounds=4, standard_errors=True, test_every=2)
TESTS = [from_arrays(X, y, "test rows") for X, y in small_shards(sizes=(12, 25, 18))]


class Sites(Simulation):
    def __init__(self, options=OPTIONS, **policy):
        super().__init__(options, **policy)
        self.kept, self.latest = {}, {}

    def start(self, name, tests=None):
        tests = (TESTS[SITES[name]],) if tests is None else tests
        data = LocalData(replace(OWN[SITES[name]].data, tests=tests))
        client = Participant(data, name, local=False, keep=lambda r: self.kept.update({name: r}))
        return self.connect(client)

    def connect(self, client):
        self.latest[client.name] = super().connect(client)
        return self.latest[client.name]

    def advance(self, steps):
        """Deliver so many messages after the start of round 2, unless the run ends first."""
        self.run(until=2)
        while steps and not self.server.ending:
            for stream in list(self.latest.values()):
                steps -= bool(steps and not self.server.ending and self.step(stream))
        return not self.server.ending

    def until_asked(self, name, kind):
        """Until that question is on its way to the site, after the last round."""
        stream = self.latest[name]
        while not (self.server.outcome and kind in map(kind_of, stream.down)):
            assert any(map(self.step, list(self.latest.values())))
        return stream

    @property
    def everything(self):
        kept = {name: (r.x.tobytes(), r.table, r.test) for name, r in self.kept.items()}
        rows = [*self.rows, self.server.progress.last]
        curve = {row.round: (row.test_loss, row.test_accuracy) for row in rows}
        return self.result[0], self.server.progress.findings, kept, curve


def kind_of(data, message=pb.ServerMessage):
    return data and message.FromString(data).WhichOneof("kind")


def begun(*arguments, **policy):
    sites = Sites(*arguments, **policy)
    sites.start_all()
    return sites


@cache
def undisturbed():
    return begun().run()


def test_each_site_gets_the_model_the_table_and_its_own_metrics():
    sites = undisturbed()
    progress = sites.server.progress
    assert len(progress.table.terms) == 8
    assert [row.round for row in sites.rows if row.test_loss] == [0, 2, 4]
    for site in progress.scores.sites:
        kept = sites.kept[site["name"]]
        assert (kept.x.tolist(), kept.table) == (progress.output.tolist(), progress.table)
        assert {"rank": site["rank"], "name": site["name"], **kept.test} == site


def test_every_byte_is_counted_once_and_training_has_the_bytes_that_it_had():
    sites, carried = undisturbed(), Counter()
    for way, data in sites.wire:
        carried[kind_of(data, pb.ClientMessage if way == "up" else pb.ServerMessage), way] += len(
            data
        )
    traffic, wish = sites.server.progress.traffic, 3 * 2  # A flag in each Join.
    assert traffic.asides() == {
        "check_bytes_up": carried["evidence", "up"],
        "check_bytes_down": carried["check", "down"],
        "curvature_bytes_up": carried["curvature", "up"],
        "curvature_bytes_down": carried["curvature", "down"],
        "test_bytes_up": carried["score", "up"] + wish + 3 * 10,  # And a hash.
        "test_bytes_down": carried["score", "down"],
        "result_bytes_up": carried["result", "up"] + wish,
        "result_bytes_down": carried["result", "down"],
    }
    plain = Simulation(replace(OPTIONS, standard_errors=False, test_every=None))
    plain.start_all()
    assert plain.run().result == sites.result
    assert plain.server.progress.traffic.sent == traffic.sent
    assert sum(kind_of(data) == "curvature" for data in sites.latest["ann"].heard) == 1


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.parametrize("fault", ["cut", "client dies", "server dies"])
def test_a_fault_at_any_point_changes_nothing(tmp_path, fault, first):
    for steps in range(first, 200, 3):
        if not (sites := begun()).advance(steps):
            break
        if fault == "server dies":
            sites.save(tmp_path / "checkpoint.npz")
            sites.restart(tmp_path / "checkpoint.npz")
            for stream in list(sites.latest.values()):
                sites.connect(stream.client)
        else:
            sites.cut(stream := sites.latest["bob"])
            sites.run()
            if not sites.server.ending:
                sites.connect(stream.client) if fault == "cut" else sites.start("bob")
        assert sites.run().everything == undisturbed().everything, steps
        assert sites.server.progress.warnings == []
    assert 40 < steps < 150


@pytest.mark.parametrize("kind", ["check", "curvature", "score", "result"])
def test_a_site_that_stays_away_costs_only_what_needs_it_until_resume(tmp_path, kind):
    sites = begun()
    sites.cut(sites.until_asked("bob", kind))
    progress = sites.wait(70).server.progress
    assert sites.result == undisturbed().result
    assert sites.kept.keys() == {"ann", "cy"}
    assert bool(progress.table.terms) == (kind in ("score", "result"))
    assert progress.table.terms or "missing bob" in progress.table.remarks[0]
    assert len(progress.scores.sites) == 2 + (kind == "result")
    assert any("test rows of bob" in text for text in progress.warnings) == (kind != "result")
    assert "bob had not stored the result" in progress.warnings[-1]

    sites.save(tmp_path / "checkpoint.npz")
    sites.restart(tmp_path / "checkpoint.npz")
    sites.start_all()
    assert sites.run().everything == undisturbed().everything


def test_a_site_that_the_last_round_went_on_without_gets_the_result_when_it_is_back():
    sites = begun(replace(OPTIONS, method="canita"), straggler_timeout=1).run(until=4)
    sites.cut(stream := sites.latest["bob"])
    assert sites.wait(15).server.outcome
    assert not sites.server.ending
    assert not stream.client.trained
    sites.connect(stream.client)
    assert sites.run().kept["bob"].x.tobytes() == sites.result[0]
    assert sites.kept["bob"].test["rows"] == 25


@pytest.mark.parametrize("tests", [(TESTS[0],), ()], ids=["other rows", "none"])
def test_a_site_must_return_with_the_test_rows_of_the_curve(tests):
    sites = begun().run(until=3)
    sites.cut(sites.latest["bob"])
    other = sites.start("bob", tests)
    assert sites.run().round == 3
    assert "its test rows differ" in other.complaint
    sites.start("bob")
    assert sites.run().everything == undisturbed().everything


def test_a_stragglers_missing_scores_leave_the_cell_empty():
    sites = begun(replace(OPTIONS, method="canita", rounds=8), straggler_timeout=1).run(until=3)
    sites.latest["bob"].stalled = True
    sites.wait(10, until=4).latest["bob"].stalled = False
    assert sites.wait(10).result
    assert [row.round for row in sites.rows] == list(range(9))
    assert [row.round for row in sites.rows if row.test_loss] == [0, 4, 6, 8]


@pytest.mark.parametrize("kind", ["curvature", "score"])
@pytest.mark.parametrize("spoil", [lambda data: data[:-3], lambda data: data[:-8] + b"\xff" * 8])
def test_a_malformed_answer_drops_its_site_and_spoils_nothing(kind, spoil):
    sites = begun()
    stream = sites.until_asked("bob", kind)
    message = sites.draft(stream)
    payloads = getattr(message, kind).payloads
    payloads[0] = spoil(payloads[0])
    sites.send(stream, message)
    sites.run()
    assert "refused" in stream.complaint
    sites.start("bob")
    assert sites.run().everything == undisturbed().everything
