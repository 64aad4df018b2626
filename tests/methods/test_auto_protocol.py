"""The basis, the surveys and the strides: their formats, their checks, and faults around them."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

import canita
from canita_common.errors import InputError, ProtocolError
from canita_common.grid import Grid
from canita_common.methods.auto import reports, scaling
from canita_common.methods.auto.basis import Basis
from canita_common.methods.auto.columns import Moments
from canita_common.methods.interface import Setup
from canita_common.rounds.messages import max_attachments
from canita_common.stubs import federation_pb2 as pb
from tests.methods.federation import Federation, problem_of
from tests.support.shards import pooled, small_shards
from tests.support.simulation import SITES, Simulation, options_for, undisturbed

RAW = [((X + 30) * np.geomspace(1e-3, 1e3, 8), y) for X, y in small_shards()]
POWERS = [(np.vander(1 + np.abs(X[:, 0]), 5), y) for X, y in small_shards()]
ONES = Grid(1.0, np.zeros(4, np.int32)).pack()


def told_by(problem, report, basis=b"", y=None):
    """What the server reads in the clients' `report`."""

    def terms(x=None, keep_dense=False):
        return [(rows, problem.weight * w) for rows, w in problem.hessian_terms(x)]

    shared = SimpleNamespace(basis=basis, y=y, wants_hessian=bool(basis))
    client = SimpleNamespace(shared=shared, hessian_terms=terms, rank=np.arange(len(problem.sizes)))
    return [reports.read(shared, each, problem.rows.width) for each in report(client)]


def test_columns_keep_their_centres_exactly_and_their_spreads_to_half_an_octave():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50, 6)) * [1e-20, 1, 1e20, 0, 0, 1] + [0, 0, 0, 0, 7, 1e9]
    true = np.r_[np.sqrt(np.square(X[:, :4]).mean(axis=0)), X[:, 4:].std(axis=0)]
    payloads = [
        reports.moments(csr_array(X), np.full(len(X), 0.25 / len(X))).pack(rank)
        for rank in range(40)
    ]
    assert max(map(len, payloads)) <= max_attachments(6)
    told = [Moments.unpack(payload, 6) for payload in payloads]
    assert told[0].centred.tolist() == [4, 5]
    assert_allclose(told[0].centres, X[:, 4:].mean(axis=0), rtol=1e-15)
    spreads = np.array([columns.spreads for columns in told])
    assert (spreads <= true * 1.415).all()
    assert (spreads >= true / 1.415).all()
    assert_allclose(spreads.mean(axis=0), true, rtol=0.06)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_bases_bring_the_hessian_near_the_identity(intercept):
    X = pooled(RAW)[0]
    A, l2 = np.c_[X, np.ones(len(X))] if intercept else X, 1e-4
    d = A.shape[1]
    hessian = A.T @ A / len(A) / 4 + l2 * np.diag(np.arange(d) < 8)
    problem = problem_of(RAW, l2=l2, intercept=intercept)
    run = Setup(d, len(RAW), 1.0, 0.0, 1.0, l2, intercept=intercept)

    def in_basis(encoded):
        basis = Basis.read(encoded, d)
        T = np.array([basis.displacement(u) for u in np.eye(d)]).T
        assert_allclose(basis.gradients(np.eye(d)), T, rtol=1e-12)
        return T.T @ hessian @ T

    first, curvature = scaling.standardise(told_by(problem, reports.columns), run)
    assert_allclose(in_basis(first).diagonal(), curvature.data + curvature.penalty, rtol=0.5)
    assert np.linalg.cond(in_basis(first)) < 100 < 1e6 < np.linalg.cond(hessian)
    hessians = told_by(problem, reports.hessians, first, np.zeros(d))
    second, _ = scaling.decorrelate(Basis.read(first, d), hessians, run)
    assert_allclose(in_basis(second), np.eye(d), atol=1e-3)


@pytest.mark.parametrize("loss", ["logistic", "squared", "softmax"])
def test_products_are_the_hessian_averaged_over_the_outputs(loss):
    problem = problem_of(small_shards(loss, d=4), loss)
    d, k = problem.dimension, problem.outputs
    x = np.linspace(-1, 1, d)
    rises = [problem.evaluate(x + step, values=False)[1][0] for step in 1e-7 * np.eye(d)]
    hessian = (rises - problem.evaluate(x, values=False)[1][0]).reshape(4, k, 4, k) / 1e-7
    identity = pb.Basis(scales=ONES, outputs=k).SerializeToString()
    told = told_by(problem, reports.hessians, identity, x)[0]
    assert_allclose(np.triu(told), np.triu(hessian.trace(0, 1, 3) / k), atol=1e-3)


def test_both_ends_keep_the_same_state_and_one_vector_goes_up():
    federation = Federation(POWERS, "canita-auto")
    server, clients = federation.server, federation.clients
    for _ in range(30):
        federation.round()
        assert_array_equal(clients.shared.y, server.shared.y)
        assert_array_equal(clients.shared.w, server.shared.w)
        reply = federation.reply
        assert len(reply.vectors) + len(reply.columns) + len(reply.products) == len(POWERS)
        assert_array_equal(clients.mirrored["h"], server.mirrored["h"])
        assert_allclose(federation.state.h, server.mirrored["h"].mean(axis=0), atol=1e-13)
    assert Basis.read(server.shared.basis, 5).mixing is not None


@pytest.mark.parametrize("options", [{}, {"participation": 0.9}, {"loss": "softmax"}], ids=str)
def test_transport_and_grouping_change_no_bit(options):
    def result(**layout):
        run = canita.fit(POWERS, method="canita-auto", rounds=45, **options, **layout)
        return run.model.coef.tobytes(), run.history["payload_bytes_up"].tolist()

    assert result(workers=1) == result(workers=3, transport="grpc")


def test_surveys_and_bases_count_as_payload():
    history = canita.fit(POWERS, method="canita-auto", rounds=30, workers=1).history
    up, down = (np.diff(history[f"payload_bytes_{way}"]) for way in ("up", "down"))
    assert up[0] > 4 * 10
    assert up.max() == 4 * 8 * 15
    assert down.max() > 4 * 15


LONG = options_for("canita-auto", compressor="natural", l2=0.0, rounds=44)


@pytest.mark.parametrize("fault", ["a new client", "a new server"])
def test_a_fault_in_every_round_changes_nothing(fault, tmp_path):
    simulation, states = Simulation(LONG), set()
    streams = simulation.start_all()
    for t in range(LONG.rounds):
        training = simulation.run(until=t).server.training
        states.add("surveying" if training.replica.shared.wants_hessian else "")
        states.add("waiting" if training.replica.run.state.at_y else "")
        if fault == "a new client":
            simulation.cut(streams[t % 3])
            streams[t % 3] = simulation.start(list(SITES)[t % 3])
        else:
            simulation.save(tmp_path / "checkpoint.npz")
            simulation.restart(tmp_path / "checkpoint.npz")
            simulation.start_all()
    assert states >= {"surveying", "waiting"}
    assert simulation.run().result == undisturbed(LONG)


def test_it_refuses_to_skip_stragglers():
    with pytest.raises(InputError, match=r"--straggler-timeout.*every client's loss"):
        Simulation(LONG, straggler_timeout=1)


@pytest.mark.parametrize(
    "fields",
    [
        {"scales": b""},
        {"scales": Grid(1.0, np.array([0, 0, 0, 2000], np.int32)).pack()},
        {"outputs": 3},
        {"outputs": 5},
        {"pivot": 4},
        {"centred": [1], "ratios": []},
        {"centred": [4], "ratios": [1]},
        {"centred": [2, 2], "ratios": [1, 1]},
        {"centred": [0], "ratios": [1]},
        {"centred": [1], "ratios": [math.nan]},
        {"mixing": bytes(36)},
        {"mixing": np.full(10, np.inf, "<f4").tobytes()},
    ],
    ids=lambda fields: " ".join(fields),
)
def test_a_malformed_basis_is_refused(fields):
    basis = pb.Basis(**{"scales": ONES, **fields}).SerializeToString()
    worker = Federation(small_shards(d=4), "canita-auto").worker
    with pytest.raises(ProtocolError):
        worker.answer(pb.Round(number=1, basis=basis or b"\xff"))


def told(**fields):
    return [pb.Columns(**{"mass": 1, "spreads": ONES, **fields}).SerializeToString()]


@pytest.mark.parametrize(
    ("asked", "good", "bad"),
    [
        ("describe_columns", told(), []),
        ("describe_columns", told(), [b"\xff"]),
        ("describe_columns", told(), told(mass=0)),
        ("describe_columns", told(), told(mass=math.nan)),
        ("describe_columns", told(), told(spreads=ONES[:-1])),
        ("describe_columns", told(), told(centred=[4], centres=[1])),
        ("describe_columns", told(), told(centred=[1], centres=[math.inf])),
        ("describe_products", [bytes(80)], [bytes(72)]),
        ("describe_products", [bytes(80)], [b"\xff" * 80]),
        ("report_norms", [1], [1, 1]),
        ("report_norms", [1], [-1]),
        ("report_norms", [1], [math.nan]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_reply_is_refused(asked, good, bad):
    federation = Federation(small_shards(sizes=[9], d=4), "canita-auto", "randk")
    if asked != "describe_columns":
        federation.round()
    if asked == "describe_products":
        federation.state.steps = 100  # It is due for one.
        while not federation.reply.products:
            federation.round()

    def accept(values):
        reply = federation.reply
        getattr(reply, asked.partition("_")[2])[:] = values
        federation.training.accept(np.arange(1), reply)

    accept(good)
    with pytest.raises(ProtocolError):
        accept(bad)


@pytest.mark.parametrize(
    ("asked", "fault"),
    [("describe_products", "without a basis"), ("report_norms", "the norm of nothing")],
)
def test_a_plan_that_cannot_be_met_is_refused(asked, fault):
    worker = Federation(RAW, "canita-auto").worker
    with pytest.raises(ProtocolError, match=fault):
        worker.answer(pb.Round(number=1, plan=pb.Plan(**{asked: True})))
