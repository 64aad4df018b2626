"""`canita.load`: predictions and metrics, held to scikit-learn's, and the matching of columns."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn import metrics
from sklearn.datasets import load_svmlight_file

import canita
from canita_common.shape import Shape
from canita_server.storage.model_file import StoredModel
from tests.support.shards import pooled, small_shards


def linear(layout, loss="squared", **shape):
    """A model whose score spells out the three features that it was given."""
    coef = np.array([1.0, 10.0, 100.0])
    return canita.Model(StoredModel(coef, np.zeros(()), loss, Shape(layout, 3, **shape)))


NAMED = linear("named", names=("a", "b", "c"), label_name="y")
ONE_BASED = linear("indexed", index_base=1)
ZERO_BASED = linear("indexed")
POSITIONAL = linear("positional")


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "rows").write_text(text)
        return tmp_path / "rows"

    return file


def trained(loss, names=None):
    X, y = pooled(small_shards(loss))
    y = y if names is None else np.array(names)[np.unique(y, return_inverse=True)[1]]
    # Repeated rows with other labels give tied scores.
    X, y = np.vstack([X, X[:20]]), np.concatenate([y, y[20:40]])
    return canita.fit(X, y, loss=loss, intercept=True, l2=0.1, clients=2, rounds=30).model, X, y


@pytest.mark.parametrize(
    ("loss", "names"),
    [("logistic", None), ("logistic", ["well", "ill"]), ("softmax", ["c", "a", "b"])],
)
def test_a_classifiers_metrics_are_scikit_learns(loss, names):
    model, X, y = trained(loss, names)
    chances, labels = model.predict_proba(X), model.predict(X)
    scores = X @ model.coef.T + model.intercept
    odds = np.exp(scores if loss == "softmax" else np.column_stack([0 * scores, scores]))
    assert chances == pytest.approx(odds / odds.sum(axis=1, keepdims=True))
    assert np.array_equal(model.classes, np.unique(y))
    assert np.array_equal(labels, model.classes[chances.argmax(axis=1)])
    ranked = chances if loss == "softmax" else chances[:, 1]
    expected = {
        "rows": len(y),
        "loss": metrics.log_loss(y, chances),
        "accuracy": metrics.accuracy_score(y, labels),
        "auc": metrics.roc_auc_score(y, ranked, multi_class="ovr"),
    }
    assert expected["auc"] > 0.6
    assert model.evaluate(X, y) == pytest.approx(expected, rel=1e-12)


def test_a_regressions_metrics_are_scikit_learns():
    model, X, y = trained("squared")
    assert model.predict(X.tolist()) == pytest.approx(X @ model.coef + model.intercept)
    rmse = metrics.root_mean_squared_error(y, model.predict(X))
    assert model.evaluate(X, y) == pytest.approx({"rows": 94, "loss": rmse**2 / 2, "rmse": rmse})
    assert model.classes is model.feature_names is None
    with pytest.raises(canita.InputError, match="no probabilities"):
        model.predict_proba(X)


def test_extreme_scores_and_a_single_class():
    model = linear("positional", "logistic", classes=("no", "yes"))
    rows = [[0, 0, 100], [0, 0, -100]]
    assert model.predict_proba(rows).tolist() == [[0, 1], [1, 0]]
    results = model.evaluate(rows, ["YES ", "yes"])
    assert results == {"rows": 2, "loss": 5000, "accuracy": 0.5, "auc": None}
    with pytest.raises(canita.InputError, match="'maybe' is not one of the model's classes"):
        model.evaluate(rows, ["yes", "maybe"])


@pytest.mark.parametrize("classes", [("False", "True"), (0.0, 1.0)])
@pytest.mark.parametrize("labels", [[True, False], ["TRUE", "FALSE"]])
def test_truth_values_match_as_words_or_as_numbers(classes, labels):
    model = linear("positional", "logistic", classes=classes)
    assert model.evaluate([[1, 0, 0], [-1, 0, 0]], labels)["accuracy"] == 1


def test_a_model_of_a_users_own_loss_gives_scores_only():
    model = linear("positional", "mine:Huber")
    assert model.predict([[1, 2, 3]]).tolist() == [321]
    with pytest.raises(canita.InputError, match="mine:Huber"):
        model.evaluate([[1, 2, 3]], [0])


@pytest.mark.parametrize(
    ("model", "text", "score", "warning"),
    [
        (ONE_BASED, "0 1:1 2:2 3:3", 321, ""),
        (ONE_BASED, "0 2:2", 20, ""),
        (ONE_BASED, "0", 0, ""),
        (ONE_BASED, "0 1:1 4:1 9:1", 1, "2 features never seen"),
        (ZERO_BASED, "0 1:2 2:3", 320, ""),
        (ZERO_BASED, "0 1:1 2:2 3:3", 210, "subtract 1"),
        (POSITIONAL, "0 1:1 3:3", 301, "taking index 1"),
        (POSITIONAL, "1,2,3", 321, ""),
        (NAMED, "1,2,3", 321, "taking them as 'a', 'b', 'c'"),
        (NAMED, "C;a;B\n3;1;2", 321, ""),
        (NAMED, ",y,c,b,a\n0,,3,2,1", 321, ""),
        (NAMED, "id,a,b,c,note\nx,1,2,3,", 321, "2 columns never seen"),
    ],
)
def test_a_files_features_find_their_coefficients(file, caplog, model, text, score, warning):
    assert model.predict(file(text)).tolist() == [score]
    assert warning in caplog.text
    assert bool(warning) == bool(caplog.text)


def test_a_single_column_is_not_taken_for_libsvm_labels(file):
    stored = StoredModel(np.array([2.0]), np.ones(()), "squared", Shape("positional", 1))
    assert canita.Model(stored).predict(file("3\n4\n")).tolist() == [7, 9]


@pytest.mark.parametrize(
    ("model", "text", "cause"),
    [
        (ONE_BASED, "0 0:1 2:3", "add 1 to every index"),
        (ONE_BASED, "0 3:1e308", "overflows on row 1"),
        (NAMED, "0 1:1", "trained on named columns"),
        (NAMED, "a,c,d\n1,2,3", "lacks 1 of the model's columns: 'b'"),
        (NAMED, "a,b,c,A\n1,2,3,4", "two columns"),
        (POSITIONAL, "1,2,3,0", "4 feature columns, but the model has 3"),
        (ONE_BASED, "1,2", "2 feature columns, but the model has 3"),
    ],
)
def test_a_file_that_does_not_fit_the_model(file, model, text, cause):
    with pytest.raises(canita.InputError, match=cause):
        model.predict(file(text))


def test_labels_come_from_the_column_of_training_unless_another_is_named(file):
    assert NAMED.evaluate(file("a,b,c,y\n1,2,3,320"))["rmse"] == 1
    assert NAMED.evaluate(file("a,b,c,z\n1,2,3,319"), label="z")["rmse"] == 2
    assert POSITIONAL.evaluate(file("x,318,1,2,3"), label=2, ignore=1)["rmse"] == 3
    with pytest.raises(canita.InputError, match="--label"):
        NAMED.evaluate(file("a,b,c\n1,2,3"))


def test_data_frames_are_matched_by_name():
    frame = pa.table({"id": ["x"], "C": [3], "y": [320], "b": [2.0], "a": [True]})
    assert NAMED.predict(frame).tolist() == [321]
    assert NAMED.evaluate(frame)["rmse"] == 1
    assert NAMED.evaluate(frame, [319])["rmse"] == 2


def test_only_a_sparse_matrix_may_have_another_width(caplog):
    assert POSITIONAL.predict(sparse.csr_matrix([[1, 2]])).tolist() == [21]
    assert POSITIONAL.predict(sparse.csc_array([[1, 2, 3, 4]])).tolist() == [321]
    assert "1 never seen" in caplog.text
    for model, rows in [(POSITIONAL, [[1, 2]]), (NAMED, sparse.csr_array([[1, 2]]))]:
        with pytest.raises(canita.InputError, match="2 feature columns"):
            model.predict(rows)


def test_arguments_that_would_go_unused_are_refused(file):
    with pytest.raises(canita.InputError, match=r"evaluate\(X, y\)"):
        POSITIONAL.evaluate([[1, 2, 3]])
    with pytest.raises(canita.InputError, match="its own labels"):
        ONE_BASED.evaluate(file("0 1:1"), [1])
    with pytest.raises(canita.InputError, match="for tables"):
        POSITIONAL.predict([[1, 2, 3]], ignore=1)


def test_load(tmp_path):
    with pytest.raises(canita.InputError, match="folder of a finished run"):
        canita.load(tmp_path)
    (tmp_path / "model.npz").write_text("a,b\n")
    with pytest.raises(canita.InputError, match="not a canita model"):
        canita.load(tmp_path / "model.npz")


@pytest.mark.slow
def test_a9a_scores_its_narrower_test_set(data_file, canita):
    from canita import load

    canita(
        *("run", "--data", data_file("a9a"), "--method", "lbfgs", "--rounds", 30, "--clients", 2),
        *("--transport", "inprocess", "--no-report", "--out", "run"),
    )
    model = load(canita.folder / "run")
    X, y = load_svmlight_file(str(data_file("a9a.t")), n_features=123)
    scores = X @ model.coef
    expected = {
        "rows": 16_281,
        "loss": np.logaddexp(0, -y * scores).mean(),
        "accuracy": metrics.accuracy_score(y, np.sign(scores)),
        "auc": metrics.roc_auc_score(y, scores),
    }
    assert expected["accuracy"] > 0.84
    assert model.evaluate(data_file("a9a.t")) == pytest.approx(expected)
    assert model.evaluate(X[:, :122], y) == pytest.approx(expected)
