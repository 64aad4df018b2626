import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_svmlight_file

from canita_client.data import load, stream
from canita_client.data.libsvm import read_libsvm
from canita_common.errors import InputError

CLEAN = "+1 1:0.5 3:-2\n-1\n-1 2:1e3\n"
ROWS = [[0, 0.5, 0, -2], [0, 0, 0, 0], [0, 0, 1000, 0]]
FORMS = {
    "clean": CLEAN,
    "decimal labels": "1.0 1:.5 3:-2.\n-1.0\n-1e0 2:+1000\n",
    "comments": "# a, b; c\n+1 1:0.5 3:-2 # 4:4\n-1#\n  # é\n-1 2:1e3\n",
    "blank lines and tabs": "\n\n+1\t1:0.5 \t3:-2  \n \n-1 \n -1 2:1e3\t\n\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "BOM": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "no final newline": CLEAN.rstrip(),
    "qid": "+1 qid:7 1:0.5 3:-2\n-1 qid:7\n-1 qid:8 2:1e3\n",
    "unsorted": "+1 3:-2 1:0.5\n-1\n-1 2:1e3\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:9].encode()) + gzip.compress(CLEAN[9:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    data = read(FORMS[form])
    assert data.layout == "indexed"
    assert data.features.toarray().tolist() == ROWS
    assert data.features.has_sorted_indices
    assert data.labels.tolist() == [1, -1, -1]


def test_indices_are_kept_as_written(read):
    assert read("1 0:0 2:1\n").uses_index_zero
    assert not read("1 1:1 2:1\n").uses_index_zero


def test_a_shard_may_have_no_features_at_all(read):
    data = read("1\n-1\n")
    assert (data.layout, data.rows, data.features.nnz) == ("indexed", 2, 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:1 2:3", "duplicate index 2"),
        ("1 2:1 5:1 02:1", "duplicate index 2"),
        ("1 2:nan", "not a finite number"),
        ("1 2:-inf", "not a finite number"),
        ("1 2:1e999", "not a finite number"),
        ("1 2:0,5", "not a finite number"),
        ("1 2:1_0", "not a finite number"),
        ("nan 2:1", "label 'nan'"),
        ("1,2 2:1", "several labels"),
        ("1 2 2:1", "several labels"),
        ("2:1 3:1", "no label"),
        ("1 2:", "index:value"),
        ("1 2:1 7", "index:value"),
        ("1 2:1:1", "not a finite number"),
        ("1 -2:1", "whole number"),
        ("1 2.5:1", "whole number"),
        ("1 4000000000:1", "above the limit"),
        ("1 " + "9" * 400 + ":1", "above the limit"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(refusal, line, cause):
    message = refusal(f"# note\n1 1:1\n\n{line}\n-1 1:2\n")
    assert "line 4" in message
    assert cause in message


def test_line_numbers_run_on_across_blocks(refusal):
    assert "line 40001:" in refusal("1 1:0.25 2:1\r\n" * 40_000 + "1 1:1 1:1\r\n")


@pytest.mark.slow
@pytest.mark.parametrize("after", ["", "-1 2:5\n"])
def test_a_very_long_line(read, refusal, after):
    line = "3 " + " ".join(f"{j}:{j % 9}" for j in range(300_000, 0, -1))
    data = read(f"1 1:1\n{line}\n{after}")
    assert data.labels.tolist() == [1, 3, -1][: 2 + bool(after)]
    assert np.array_equal(data.features.toarray()[1], np.arange(300_001) % 9)
    assert data.features.nnz == 300_001 + bool(after)
    assert "line 1: duplicate index 7" in refusal(f"3 7:1 {line[2:] if after else '7:1 ' * 10**6}")


finite = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**12), 10**12)


@given(
    st.lists(
        st.tuples(finite, st.dictionaries(st.integers(0, 10**6), finite, max_size=4)),
        min_size=1,
        max_size=4,
    ),
    st.integers(1, 200),
)
def test_numbers_are_read_exactly_wherever_chunks_end(rows, size):
    lines = (" ".join([repr(y), *(f"{j}:{v!r}" for j, v in row.items())]) for y, row in rows)
    text = "\r\n".join(lines).encode()
    chunks = (text[start : start + size] for start in range(0, len(text), size))
    data = read_libsvm(stream.blocks(chunks, "text", None), "text")
    assert data.labels.tolist() == [y for y, _ in rows]
    for i, (_, row) in enumerate(rows):
        own = slice(*data.features.indptr[i : i + 2])
        pairs = zip(data.features.indices[own], data.features.data[own], strict=True)
        assert list(pairs) == sorted(row.items())


@given(st.lists(st.sampled_from([*"012 :.-e,#\n", " 1:1", "qid:", "\n1 "]), max_size=14))
def test_any_text_is_read_or_refused_by_line(parts):
    text = "".join(parts).encode()
    try:
        rows = read_libsvm(stream.blocks(iter([text]), "text", None), "text").rows
    except InputError as error:
        assert "text, line " in str(error)  # noqa: PT017
    else:
        assert rows == sum(bool(line.partition(b"#")[0].strip()) for line in text.split(b"\n"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mushrooms", "w8a", "dna.scale", "news20.bz2"])
def test_real_sets_equal_scikit_learns_reading(data_file, name):
    data = load(str(data_file(name)))
    X, y = load_svmlight_file(str(data_file(name)), zero_based=True)
    assert data.features.shape == X.shape
    assert (data.features != X).nnz == 0
    assert np.array_equal(data.labels, y)


def test_public_test_files(format_file):
    def public(name):
        return load(str(format_file(name)))

    data = public("svmlight_classification.txt")
    assert data.features.shape == (6, 1 + 21)
    assert data.labels.tolist() == [1, 2, 3, 4, 1, 2]
    assert public("svmlight_invalid_order.txt").features.indices.tolist() == [2, 5, 15]
    data = public("xgboost_agaricus.txt.test")
    assert data.features.shape == (1611, 1 + 126)
    assert set(data.labels) == {0, 1}
    with pytest.raises(InputError, match="line 1: the label 'python'"):
        public("svmlight_invalid.txt")
    with pytest.raises(InputError, match="several labels are not supported"):
        public("svmlight_multilabel.txt")
