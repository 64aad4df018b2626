import io
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import sparse

from canita_client.data import from_arrays
from canita_client.data import parquet as parquet_reader
from canita_common.errors import InputError

X = np.array([[1.5, 0], [0, 2], [3, 1]])
Y = np.array([1, 0, 1])


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def csr_parts(matrix, **changes):
    names = ("data", "indices", "indptr", "shape", "format")
    return {name: getattr(matrix, name) for name in names} | changes


def parquet_file(**columns):
    file = io.BytesIO()
    parquet.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize(
    "arrays",
    [{"X": X}, {"x": X}, csr_parts(sparse.csr_array(X)), csr_parts(sparse.csc_array(X))],
)
def test_npz(read, arrays):
    data = read(npz(y=Y, **arrays))
    assert data.layout == "positional"
    assert np.array_equal(data.features.toarray(), X)
    assert np.array_equal(data.labels, Y)


def test_npz_with_names(read):
    content = npz(X=X, sick=["Yes", "no", "yes "], feature_names=["id", "age"])
    data = read(content, label="sick", ignore="id")
    assert (data.names, data.features.toarray().tolist()) == (("age",), [[0], [2], [1]])
    assert data.labels.tolist() == ["Yes", "no", "Yes"]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"X": X}, "no array 'y', only 'X'"),
        ({"a": X, "y": Y}, "no array 'X'"),
        ({"X": X.astype(object), "y": Y}, "never unpickled"),
        ({"X": X, "y": Y[:2]}, "y must hold 3 labels"),
        ({"X": X[0], "y": Y}, "two-dimensional"),
        ({"X": X * 1j, "y": Y}, "real numbers"),
        ({"X": np.where(X == 2, np.nan, X), "y": Y}, "row 1, column 1"),
        ({"X": X, "y": Y, "feature_names": ["a"]}, "1 feature_names for 2 columns"),
        (csr_parts(sparse.csr_array(X), y=Y, indices=[0, 1, 0, 9]), "damaged"),
        (csr_parts(sparse.csr_array(X), y=Y, shape=[3, 4 * 10**9]), "above the limit"),
        (csr_parts(sparse.csc_array(X), y=Y, shape=[10**13, 2]), "too large"),
    ],
)
def test_bad_npz(refusal, arrays, cause):
    assert cause in refusal(npz(**arrays))


def test_a_file_cut_short(refusal):
    assert "damaged" in refusal(npz(X=X, y=Y)[:-30])
    assert "damaged" in refusal(parquet_file(a=X[:, 0], y=Y)[:-30], label="y")


@pytest.mark.parametrize(
    ("member", "cause"),
    [("[Content_Types].xml", "Excel"), ("mimetype", "OpenDocument"), ("a.csv", "Unpack")],
)
def test_other_zip_files(refusal, member, cause):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "a,y\n1,0\n")
    assert cause in refusal(file.getvalue(), label="y")


def test_parquet(read):
    content = parquet_file(
        id=["p", "q", "r"],
        Sick=pa.array(["Yes", "no", "yes "]).dictionary_encode(),
        dose=[Decimal("1.5"), Decimal(0), Decimal(3)],
        smoker=[False, True, True],
        visits=pa.array([1, 2, 3], pa.uint8()),
        __index_level_0__=[7, 8, 9],
    )
    data = read(content, label="sick", ignore="id")
    assert (data.names, data.label_name) == (("dose", "smoker", "visits"), "Sick")
    assert data.features.toarray().tolist() == [[1.5, 0, 1], [0, 1, 2], [3, 1, 3]]
    assert data.labels.tolist() == ["Yes", "no", "Yes"]


def test_parquet_in_several_batches(read, refusal, monkeypatch):
    monkeypatch.setattr(parquet_reader, "_CELLS_PER_STEP", 1)
    data = read(parquet_file(a=np.arange(200), y=["no"] * 64 + ["NO"] * 136), label="y")
    assert (data.features.sum(), set(data.labels)) == (19_900, {"no"})
    late_gap = parquet_file(a=[1] * 199 + [None], y=[0] * 200)
    assert "row 200," in refusal(late_gap, label="y", missing="refuse")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"a": [[1], [2]], "y": [0, 1]}, "column 'a' holds list"),
        ({"a": [1.0, np.nan], "y": [0, 1]}, "row 2, column 'a'"),
        ({"a": [True, None], "y": [0, 1]}, "row 2, column 'a'"),
        ({"a": [1, 2], "y": ["no", None]}, "row 2, column 'y': the cell is empty"),
        ({"a": np.zeros(0), "y": np.zeros(0)}, "empty"),
    ],
)
def test_bad_parquet(refusal, columns, cause):
    assert cause in refusal(parquet_file(**columns), label="y", missing="refuse")


def test_parquet_without_the_extra(refusal, monkeypatch):
    content = parquet_file(a=[1], y=[0])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "canita[parquet]" in refusal(content, label="y")


def test_arrays_are_copied_and_sparse_duplicates_summed():
    matrix = sparse.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), shape=(2, 2))
    data = from_arrays(matrix, [True, False], "rows")
    matrix.data[:] = 0
    assert data.features.toarray().tolist() == [[0, 3], [0, 0]]
    assert data.labels.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("rows", "labels", "cause"),
    [
        ([[1, 2], [3]], [0, 1], "same length"),
        ([[1, "x"], [3, 4]], [0, 1], "'x' in row 0, column 1"),
        ([[1, None], [3, 4]], [0, 1], "row 0, column 1"),
        (np.ma.masked_equal(X, 2), Y, "masked"),
        (X, ["yes", np.nan, "no"], r"y\[1\]"),
        (X, [0, np.inf, 1], r"y\[1\]"),
    ],
)
def test_bad_arrays(rows, labels, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(rows, labels, "rows")
