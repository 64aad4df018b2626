"""Missing cells, and the labels that --positive names."""

import pytest

from canita_client.objective.alignment import feature_matrix, own_shape
from canita_common.shape import ANY_OTHER, Event

GAPS = "a,c,y\n1,u,0\n,v,1\n3,NA,0\n8,w,\n5,v,1\n6,u,1\n7,u,0\n"


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "?", "NaN", "NULL", "#N/A", "\\N", ".", "-"])
def test_each_spelling_drops_the_row(read, gap):
    data = read(f"a,y\n1.5,0\n{gap},1\n3,1\n", label="y")
    assert (data.features.toarray().tolist(), data.labels.tolist()) == ([[1.5], [3]], [0, 1])


def test_dropped_rows_are_said_and_take_their_levels_with_them(read, caplog):
    data = read(GAPS, label="y")
    assert data.features.toarray().tolist() == [[1, 1], [5, 2], [6, 1], [7, 1]]
    assert data.levels == ((), ("u", "v"))
    assert "dropped 3 of 7 rows" in caplog.text
    assert "column 'a' (1), column 'c' (1), column 'y' (1)" in caplog.text
    assert "WARNING:" not in caplog.text


def test_losing_most_rows_is_loud_and_losing_all_an_error(read, refusal, caplog):
    read("a,b,y\n1,2,0\n" + "1,,1\n" * 8 + ",,1\n", label="y")
    assert "LOSES MOST OF ITS ROWS. Dropped 9 of 10" in caplog.text
    assert "With --ignore b at every site, 9 rows would stay" in caplog.text
    assert "no complete row" in refusal("a,b,y\n1,,0\n2,?,1\n", label="y")


def test_refuse_names_the_first_gap(refusal):
    assert "line 3, column 'a': the cell is empty" in refusal(GAPS, label="y", missing="refuse")


def test_a_gap_is_filled_with_the_mean_of_each_of_its_terms(read):
    data = read("a,c,y\n1,u,0\n,v,1\n3,,0\n0,w,1\n4,v,1\n99,u,\n", label="y", missing="mean")
    rows = feature_matrix(data, own_shape(data, "logistic")).toarray().tolist()
    assert rows == [[1, 0, 0], [2, 1, 0], [3, 0.5, 0.25], [0, 0, 1], [4, 1, 0]]


def test_none_is_a_class_among_words(read):
    assert read("a,y\n1,none\n2,mild\n3,NA\n", label="y").labels.tolist() == ["none", "mild"]


@pytest.mark.parametrize(
    ("labels", "positive", "expected", "event"),
    [
        ("control case case", "CASE", [0, 1, 1], Event(("case",), ("control",))),
        ("0 2 1.0", "1,2,3", [0, 1, 1], Event(("1", "2", "3"), ("0",))),
        ("0 1 1", 0, [1, 0, 0], Event(("0",), ("1",))),
        ("FALSE TRUE TRUE", 1, [0, 1, 1], Event(("TRUE",), ("FALSE",))),
        ("a,b c d", "a,b", [1, 0, 0], Event(("a,b",), (ANY_OTHER,))),
        ("no no no", "yes", [0, 0, 0], Event(("yes",), ("no",))),
    ],
)
def test_positive_names_the_event(read, labels, positive, expected, event):
    text = "a;y\n" + "".join(f"1;{label}\n" for label in labels.split())
    data = read(text, label="y", positive=positive)
    assert (data.labels.tolist(), data.event) == (expected, event)


def test_several_words_in_the_other_class_are_named(read, caplog):
    read("a,y\n1,No\n2,Yes\n3,Yes.\n4,unknown\n", label="y", positive="yes")
    assert "the labels 'No', 'Yes.', 'unknown' all count as the other class" in caplog.text


def test_a_misspelt_event_is_refused(refusal):
    message = refusal("a,y\n1,No\n2,Yes\n", label="y", positive="ja")
    assert "no row has the label 'ja' of --positive. Its labels are 'No', 'Yes'" in message
