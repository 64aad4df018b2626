"""A prediction for each row of the input, in its place."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import canita
from canita_client.data import stream
from canita_common.shape import Shape
from canita_server.storage.model_file import StoredModel

NAN = np.nan


@pytest.fixture(scope="module")
def predict(tmp_path_factory):
    """The sum of each row's features, from a model with these columns."""
    path = tmp_path_factory.mktemp("blank") / "rows"

    def predict(content, names="ab", **shape):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        shape = {"layout": "named", "features": len(names), "names": tuple(names), **shape}
        loss = "logistic" if "classes" in shape else "squared"
        stored = StoredModel(np.ones(shape["features"]), np.zeros(()), loss, Shape(**shape))
        return canita.Model(stored).predict(path)

    return predict


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1,2\n,\n3,4\n", [3, NAN, 7]),
        ("a,b\r\n,\r\n1,2\r\n , \r\n,", [NAN, 3, NAN, NAN]),
        ('a;b\n1;2\n"";""\n3;4\n', [3, NAN, 7]),
        ("a\tb\n1\t2\n\t\n\t\n3\t4\n", [3, NAN, NAN, 7]),
        ("Title,\n,\na,b\n1,2\n,\n3,4\n", [3, NAN, 7]),
        ("sep=;\na;b\n;\n3;4\n", [NAN, 7]),
        (",\n1,2\n,\n3,4\n", [NAN, 3, NAN, 7]),
        ("a,b\n1,2\na,b\n3,4\n", [3, NAN, 7]),
        ('a,b,note\n1,2,"x\n\n\n\ny"\n,,\n3,4,\n', [3, NAN, 7]),
        ('a,b,note\n1,2,"x\n,\n,\ny"\n3,4,\n', [3, 7]),
        ("a,b\n1,2\n\n3,4\n\n\n", [3, 7]),
    ],
)
def test_a_row_of_empty_cells_keeps_its_place(predict, text, expected):
    assert_array_equal(predict(text), expected)


def test_an_empty_line_is_a_row_of_a_single_column(predict):
    assert_array_equal(predict('a\n1\n\n\n2\n""\n3\n\n', "a"), [1, NAN, NAN, 2, NAN, 3])


def test_both_kinds_of_blank_line_are_said(predict, caplog):
    predict("a,b\n1,2\n,\n3,4\n\n5,6\n")
    assert "1 row without values, the first near line 3" in caplog.text
    assert "1 empty line, the first near line 5" in caplog.text


@given(st.lists(st.sampled_from(["1,2", "3,4", ",", ""]), max_size=40), st.integers(8, 200))
def test_the_rows_are_those_of_pandas(predict, lines, block_bytes):
    text = "\n".join(["a,b", *lines, "5,6", *lines]) + "\n"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "CHUNK_BYTES", block_bytes)
        scores = predict(text)
    assert_array_equal(scores, pd.read_csv(io.StringIO(text)).sum(axis=1, skipna=False))


def test_a_classifier_gives_a_blank_row_no_label(predict):
    text = "a,b\n1,2\n,\n-3,-4\n"
    assert predict(text, classes=("no", "yes")).tolist() == ["yes", None, "no"]
    assert predict(text, classes=(0.0, 1.0), label_type="bool").tolist() == [True, None, False]


def test_a_libsvm_row_without_features_is_a_row(predict):
    assert_array_equal(
        predict("0 0:1 1:2\n0\n0 1:7\n", "", layout="indexed", features=2), [3, 0, 7]
    )


def test_a_blank_row_of_parquet_keeps_its_place(predict):
    content = pd.DataFrame({"a": [1, None, 3], "b": [2, None, 4]}).to_parquet()
    assert_array_equal(predict(content), [3, NAN, 7])


def test_lines_are_counted_across_a_long_blank_run(refusal):
    text = "a,y\n1,0\n" + "\n" * 200_000 + ",\n" * 100_000 + "2,1\nx,1\n"
    assert "line 300004," in refusal(text, label="y")
