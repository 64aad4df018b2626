"""Readers keep many dense numbers dense, and nothing but the memory shows it."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array

import canita
from canita.local import dataset_pipe
from canita.local.pooling import pool
from canita_client.data import ReadOptions, load
from canita_client.data.frames import from_memory
from canita_client.data.held_out import with_test_rows
from canita_client.data.matrix import DenseRows, dense_copy, stack
from canita_client.disclosure import rows_hash
from canita_client.local_data import LocalData

ROWS, WIDTH = 3500, 40


def cells(rows=ROWS, share=0.8, seed=0):
    """Quarters, which every format holds exactly. Some of the zeros are −0."""
    rng = np.random.default_rng(seed)
    return rng.integers(-40, 40, (rows, WIDTH)) / 4 * (rng.random((rows, WIDTH)) < share)


X, Y = cells(), np.arange(ROWS) % 3 % 2


def read(rows, y=Y, **options):
    return from_memory(rows, y, "the data", ReadOptions(**options))


def saved(path, write):
    write(path)
    return load(str(path), ReadOptions(label="1") if path.suffix == ".csv" else None)


READERS = {
    "array": lambda folder: read(X),
    "by columns": lambda folder: read(np.asfortranarray(X)),
    "float32": lambda folder: read(X.astype(np.float32)),
    "frame": lambda folder: read(pd.DataFrame(X)),
    "mixed frame": lambda folder: read(pd.DataFrame(X).astype({0: np.float32})),
    "npz": lambda folder: saved(folder / "a.npz", lambda path: np.savez(path, X=X, y=Y)),
    "csv": lambda folder: saved(
        folder / "a.csv", lambda path: np.savetxt(path, np.c_[Y, X], "%g", ",")
    ),
}


@pytest.mark.parametrize("reader", READERS.values(), ids=READERS)
def test_dense_rows_have_the_values_and_hashes_of_sparse_ones(reader, tmp_path):
    dense, sparse = reader(tmp_path), read(csr_array(X))
    assert isinstance(dense.features, DenseRows)
    assert_array_equal(dense.features.toarray(), X)
    assert LocalData(dense).fingerprint == LocalData(sparse).fingerprint
    assert rows_hash(dense) == rows_hash(sparse)


@pytest.mark.parametrize("form", [np.asarray, np.float32, pd.DataFrame])
@pytest.mark.parametrize(
    "rows", [cells(100), cells(share=0.2), np.vstack([X, np.zeros((8 * ROWS, WIDTH))])]
)
def test_few_or_mostly_zero_numbers_are_sparse(rows, form):
    features = read(form(rows), np.arange(len(rows))).features
    assert isinstance(features, csr_array)
    assert_array_equal(features.toarray(), rows)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_dealt_rows_convert_as_scipy_would(share):
    rows = np.where(cells(share=share) == 0, share // 1, cells(share=share))
    order = np.random.default_rng(0).permutation(ROWS)
    found, expected = DenseRows(rows)[order][5:][order[5:] > 9], rows[order[5:][order[5:] > 9]]
    for name in ("data", "indices", "indptr"):
        assert_array_equal(getattr(found.tocsr(), name), getattr(csr_array(expected), name))
    assert dense_copy(found).tobytes() == (expected + 0.0).tobytes()


def test_a_gap_is_found_dropped_or_filled():
    rows = X.copy()
    rows[3000, 7] = np.nan
    with pytest.raises(canita.InputError, match="row 3000, column 7"):
        read(rows)
    dropped = read(rows, missing="drop").features
    assert isinstance(dropped, DenseRows)
    assert_array_equal(dropped.toarray(), np.delete(X, 3000, axis=0))
    assert np.isnan(read(rows, missing="mean").features[3000, 7])


def test_a_frame_of_floats_is_not_copied_unless_a_cell_needs_a_look():
    frame = pd.DataFrame(X.round()).add_prefix("x")
    assert np.shares_memory(read(frame).features.toarray(), frame.to_numpy())
    assert read(frame, categorical="x1").levels[1]
    assert_array_equal(read(frame, ignore="x0").features.toarray(), X.round()[:, 1:])
    frame.loc[9, "x2"] = np.inf
    with pytest.raises(canita.InputError, match="position 9, column 'x2'"):
        read(frame)


@pytest.mark.parametrize("form", [np.asarray, csr_array])
def test_test_rows_that_are_trained_on_are_noticed(form, caplog):
    for test, warns in ((np.vstack([X[:-1], X[0]]), False), (X, True)):
        with_test_rows([read(X)], [form(test)], None, lambda rows, purpose: read(rows))
        assert ("is also trained on" in caplog.text) == warns


def test_a_row_of_totals_is_refused(tmp_path):
    table = np.c_[np.r_[Y, 0], np.vstack([X, X.sum(axis=0)])]
    with pytest.raises(canita.InputError, match="row of totals"):
        saved(tmp_path / "a.csv", lambda path: np.savetxt(path, table, "%g", ","))


def test_a_pool_is_dense_unless_that_would_change_its_fingerprint():
    small = cells(10, seed=1)
    pools = [
        pool([read(form(X)), read(small, Y[:10])], "logistic") for form in (np.asarray, csr_array)
    ]
    assert [type(each.data.features) for each in pools] == [DenseRows, csr_array]
    assert pools[0].fingerprint == pools[1].fingerprint
    spelt_out = csr_array(small)
    spelt_out.data[0] = 0
    assert stack([DenseRows(X), spelt_out]).nnz == np.count_nonzero(X) + spelt_out.nnz


def test_dense_rows_pass_through_a_pipe():
    sent, pipe = read(np.asfortranarray(X)).take(np.arange(ROWS)[::-1]), io.BytesIO()
    dataset_pipe.send(sent, pipe)
    received = dataset_pipe.receive(io.BytesIO(pipe.getvalue()))
    assert isinstance(received.features, DenseRows)
    assert_array_equal(received.features.toarray(), X[::-1])
    assert_array_equal(received.labels, Y[::-1])
    with pytest.raises(ValueError, match="buffer"):
        dataset_pipe.receive(io.BytesIO(pipe.getvalue()[:-8]))


def test_training_makes_one_copy_of_an_array_and_leaves_it_alone():
    rows, y = cells(100_000), np.arange(100_000) % 2
    before, options = rows.copy(), {"rounds": 2, "clients": 2, "intercept": True, "holdout": 0.1}
    canita.fit(X, Y, **options)  # Imports are not counted.
    tracemalloc.start()
    try:
        canita.fit(rows, y, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.8 * rows.nbytes
    assert rows.flags.writeable
    assert rows.tobytes() == before.tobytes()
