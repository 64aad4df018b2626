"""Dense products are right, and their bits follow from a client's own rows alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from threadpoolctl import threadpool_info, threadpool_limits

import canita
from canita_client.data.dataset import Dataset
from canita_client.data.matrix import DenseRows
from canita_client.objective import shards
from canita_client.objective.problem import make_problem
from canita_common.shape import Shape

WIDTH = 61
SIZES, SHARES = [30, 4601, 1100, 7, 1200, 1101], [1, 1, 0.6, 1, 0.1, 1]
FORMS = [csr_array, DenseRows, DenseRows, csr_array, csr_array, DenseRows]
BOUNDS = np.cumsum([0, *SIZES])
OWN = [slice(*BOUNDS[i : i + 2]) for i in range(len(SIZES))]

rng = np.random.default_rng(0)
X = rng.standard_normal((BOUNDS[-1], WIDTH)) + np.arange(WIDTH) % 2 * 3
X *= rng.random(X.shape) < np.repeat(SHARES, SIZES)[:, None]
Y = np.digitize(X[:, 0] + rng.logistic(size=len(X)), [0, 1]).astype(float)
WEIGHTS, OFFSETS = rng.uniform(0.5, 2, (2, len(X)))
SITES = [(X[rows], Y[rows] > 0) for rows in OWN]


def problem(loss, rows=slice(None), sizes=SIZES, stored=DenseRows):
    labels = Y.clip(0, 1) if loss == "logistic" else Y
    offsets = None if loss == "softmax" else OFFSETS[rows]
    data = Dataset(
        stored(X[rows]), labels[rows], "positional", "", weights=WEIGHTS[rows], offsets=offsets
    )
    shape = Shape("positional", WIDTH, classes=tuple(np.unique(labels)))
    return make_problem(None, data, sizes, shape, loss=loss, weight=1e-3, l2=0.1, intercept=True)


def points(whole, own):
    return np.random.default_rng(1).normal(0, 0.05, (len(SIZES),) * own + (whole.dimension,))


@pytest.fixture
def all_sparse(monkeypatch):
    return lambda: monkeypatch.setattr(shards, "is_worth_dense", lambda *counts: False)


@pytest.mark.parametrize("stored", [DenseRows, csr_array])
def test_only_clients_with_many_dense_rows_are_dense(stored):
    assert [type(shard) for shard in problem("squared", stored=stored).rows] == FORMS


@pytest.mark.parametrize("own", [False, True], ids=["one point", "own points"])
@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
def test_results_are_those_of_sparse_rows(loss, own, all_sparse):
    def results():
        whole = problem(loss)
        x = points(whole, own)
        counts = [3, 1500, 3, 3, 3, 4]  # Only the second batch is large enough to stay dense.
        drawn = [rows.start + np.arange(n) % 7 for rows, n in zip(OWN, counts, strict=True)]
        batch = whole.select(np.concatenate(drawn), counts)
        return (
            *whole.evaluate(x, values=True),
            *batch.evaluate(x, values=True),
            whole.smoothness(),
            whole.scores(points(whole, False)),
        )

    dense = results()
    all_sparse()
    assert_allclose(*(np.concatenate(r, axis=None) for r in (dense, results())), 1e-8, 1e-12)


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_bits_depend_on_neither_grouping_nor_storage_nor_threads(loss):
    with threadpool_limits(1):
        whole = problem(loss)
        x = points(whole, True)
        losses, gradients = whole.evaluate(x, values=True)
        smoothness = whole.smoothness()
    with threadpool_limits(3, "blas"):
        threads = threadpool_info()
        for i, rows in enumerate(OWN):
            for alone in problem(loss, rows, [SIZES[i]], csr_array), whole.select(rows, [SIZES[i]]):
                own_losses, own_gradients = alone.evaluate(x[i], values=True)
                assert (own_losses[0], alone.smoothness()[0]) == (losses[i], smoothness[i])
                assert_array_equal(own_gradients[0], gradients[i])
        assert threadpool_info() == threads
    middle = whole.select(slice(BOUNDS[2], BOUNDS[5]), SIZES[2:5])
    assert_array_equal(middle.evaluate(x[2:5], values=False)[1], gradients[2:5])


@pytest.mark.parametrize(
    "options", [{"auto": True}, {"method": "fedavg", "batch_size": 8, "local_steps": 2, "lr": 1e-3}]
)
def test_processes_give_the_model_of_one(options):
    together = canita.fit(SITES, rounds=6, workers=1, **options)
    apart = canita.fit(SITES, rounds=6, workers=3, transport="grpc", **options)
    assert together.history["loss"][-1] < together.history["loss"][0]
    assert together.model.coef.tobytes() == apart.model.coef.tobytes()


def test_the_check_the_table_and_the_test_scores_are_those_of_sparse_rows(all_sparse):
    def fit():
        rows = slice(BOUNDS[1], BOUNDS[2])
        given = {"weights": WEIGHTS[rows], "holdout": 0.4, "clients": 1, "test_every": 1}
        return canita.fit(*SITES[1], auto=True, **given)

    dense = fit()
    all_sparse()
    sparse = fit()
    assert dense.converged
    assert dense.summary["rounds"] == sparse.summary["rounds"]
    assert_allclose(dense.history["test_loss"], sparse.history["test_loss"], 1e-6)
    for name in ("estimate", "std_error"):
        assert_allclose(dense.coefficients[name], sparse.coefficients[name], atol=1e-6)
    assert_array_equal(dense.model.predict_proba(X), dense.model.predict_proba(csr_array(X)))


def test_wide_rows_which_are_stored_row_by_row_give_the_gradient():
    rows, labels = np.tile(X[30:930], 5), Y[30:930]
    data, shape = Dataset(DenseRows(rows), labels, "positional", ""), Shape("positional", 5 * WIDTH)
    wide = make_problem(None, data, [900], shape, loss="squared", weight=1, l2=0, intercept=False)
    x = points(wide, False)
    assert_allclose(wide.evaluate(x, values=False)[1][0], rows.T @ (rows @ x - labels), atol=1e-9)


def test_a_users_code_gets_sparse_rows():
    seen = set()

    class Squared:
        def value(self, x, features, labels):
            return np.mean((features @ x - labels) ** 2) / 2

        def gradient(self, x, features, labels):
            seen.add(("objective", type(features)))
            return features.T @ (features @ x - labels) / len(labels)

        def smoothness(self, features, labels):
            return 1e3

    class Looking(canita.Method):
        def setup(self, run):
            run.shared.x = np.zeros(run.dimension)

        def client(self, client):
            seen.add(("usual", type(client.hessian_terms()[0])))
            seen.add(("kept", type(client.hessian_terms(keep_dense=True)[0])))
            client.send(client.gradient(client.shared.x))

        def server(self, server):
            server.broadcast(step=-1e-3 * server.mean(0))

        def update(self, shared, step):
            shared.x = shared.x + step

    canita.fit(*SITES[1], clients=1, rounds=1, loss=Squared())
    canita.fit(*SITES[1], clients=1, rounds=1, method=Looking)
    assert seen == {("objective", csr_array), ("usual", csr_array), ("kept", np.ndarray)}
