"""Sites with raw tables agree on one encoding, and reach the fit on their pooled rows."""

import numpy as np
import pytest

from canita_client.data import ReadOptions, load
from canita_client.local_data import LocalData
from canita_common import wire
from canita_common.errors import ProtocolError
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, automatic
from tests.support.patients import patients, pooled_fit
from tests.support.simulation import Simulation

ANN, BOB = patients(0), patients(1, regions=("west", "north", "central"))
GAPPY = ANN.assign(age=ANN["age"].mask(ANN.index % 9 == 0), region=ANN["region"][5:])
OPTIONS = Options(clients=2, **automatic({}))


@pytest.fixture
def site(tmp_path):
    def site(frame, **read):
        frame.to_csv(tmp_path / "site.csv", index=False)
        return LocalData(load(str(tmp_path / "site.csv"), ReadOptions(**{"label": "ill"} | read)))

    return site


def started(*sites):
    sim = Simulation(OPTIONS)
    return sim, [sim.start(name, data) for name, data in zip(("ann", "bob"), sites, strict=True)]


def assert_pooled(sim, *frames, fill=False):
    estimates, loss = pooled_fit(*frames, fill=fill)
    terms = (*sim.server.admission.federation.shape.terms, "intercept")
    found = dict(zip(terms, sim.server.progress.output, strict=True))
    assert found == pytest.approx(estimates, abs=1e-5)
    assert sim.server.progress.last.loss == pytest.approx(loss, abs=1e-12)
    assert sim.server.ending.converged


def test_levels_are_united_whatever_the_order_and_spelling(site):
    other = BOB.assign(smoker=" " + BOB["smoker"].str.upper(), ill=BOB["ill"].map({0: "n", 1: "j"}))
    sim, _ = started(site(GAPPY), site(other.iloc[:, ::-1], positive="j"))
    assert_pooled(sim.run(), GAPPY, BOB)


@pytest.mark.parametrize("lacking", [None, "age", "region"])
def test_gaps_are_filled_with_the_pooled_mean(site, lacking):
    bob = BOB.assign(**{lacking: BOB[lacking].where(BOB["ill"] > 1)}) if lacking else BOB
    sim, _ = started(site(GAPPY, missing="mean"), site(bob.iloc[:, ::-1], missing="mean"))
    assert_pooled(sim.run(), GAPPY, bob, fill=True)


def test_sites_and_server_go_on_after_a_crash(site, tmp_path):
    sites = site(GAPPY, missing="mean"), site(BOB, missing="mean")
    sim, (ann, _) = started(*sites)
    sim.run(until=3).cut(ann)
    sim.start("ann", sites[0])
    sim.run(until=6).save(tmp_path / "checkpoint.npz")
    sim.restart(tmp_path / "checkpoint.npz")
    renamed = site(BOB.replace("west", "westward"), missing="mean")
    impostor = sim.start("bob", renamed)
    sim.run()
    assert "differs from the data that this run began with" in impostor.complaint
    for name, data in zip(("ann", "bob"), sites, strict=True):
        sim.start(name, data)
    assert sim.run().result == started(*sites)[0].run().result


@pytest.mark.parametrize(
    ("changes", "read", "expected"),
    [
        ({"region": BOB["ill"] + 1}, {}, "'region' holds text or categories at client ann, but"),
        ({}, {"categorical": "age"}, "'age' holds text or categories at client bob, but"),
        ({}, {"missing": "mean"}, "needs the means of client ann too"),
        ({"ill": BOB["smoker"]}, {}, "--positive"),
    ],
)
def test_a_disagreement_is_named_at_every_site(site, changes, read, expected):
    sim, streams = started(site(ANN), site(BOB.assign(**changes), **read))
    sim.run()
    assert all(expected in stream.complaint for stream in streams)


def test_an_event_at_one_site_needs_one_at_a_site_with_more_classes(site):
    sim = Simulation(Options(clients=2, loss="softmax"))
    sim.start("ann", site(ANN, positive=1))
    bob = sim.start("bob", site(BOB.assign(ill=BOB.index % 3)))
    sim.run()
    assert "client bob does not, and its labels are not 0 and 1" in bob.complaint


@pytest.mark.parametrize(
    ("frame", "read", "expected"),
    [
        (BOB, {"positive": 0}, "the event at one site and the other class at another"),
        (BOB.rename(columns={"ill": "dead"}), {"label": "dead"}, "'dead' at client bob"),
        (BOB.replace({"Yes": "Y", "No": "N"}), {}, "'smoker', client ann shares no level"),
        (BOB, {"positive": 1}, None),
    ],
)
def test_sites_that_seem_to_mean_different_things_are_warned(site, caplog, frame, read, expected):
    started(site(ANN), site(frame, **read))[0].run(until=1)
    assert expected in caplog.text if expected else "warning" not in caplog.text


def test_a_client_of_the_first_release_is_told_what_it_needs(site):
    sim, (_, bob) = started(site(ANN), site(BOB.assign(region=1, smoker=0)))
    join = sim.draft(bob)
    join.join.revision = 0
    sim.send(bob, join)
    sim.run()
    assert "needs canita 0.2 or later, for its categories" in bob.complaint


def test_a_server_of_the_first_release_never_trains_on_the_numbers_of_levels(site):
    sim, (ann, _) = started(site(ANN), site(BOB))
    shape = sim.draft(ann).join.shape
    shape.ClearField("encoding")
    setup = pb.Setup(ranks=[0], clients=2, total_rows=160, shape=shape, survey=True)
    answer = ann.client.respond(pb.ServerMessage(setup=setup))
    assert "the server has 0.1" in answer.failure.reason


@pytest.mark.parametrize(
    "columns",
    [
        [{}],
        [{}, {"levels": ["b", "a"]}],
        [{}, {"levels": ["a", "A"]}],
        [{}, {"levels": [f"a{i:04}" for i in range(1001)]}],
        [{"means": [1]}, {"levels": ["a", "b"]}],
        [{"means": [1]}, {"means": [np.nan]}],
    ],
)
def test_an_impossible_encoding_is_refused(columns):
    with pytest.raises(ProtocolError):
        wire.unpack_shape(pb.Shape(layout=pb.LAYOUT_POSITIONAL, features=2, encoding=columns))
