"""Which columns become categories, and which are stopped at the site."""

import numpy as np
import pytest

from canita_client.objective.alignment import feature_matrix, own_shape
from canita_common.limits import MAX_LEVELS


def table(cells, name="c"):
    return f"x,{name},y\n" + "".join(f'{i % 7},"{cell}",{i % 2}\n' for i, cell in enumerate(cells))


def terms(data):
    shape = own_shape(data, "logistic")
    return dict(zip(shape.terms, feature_matrix(data, shape).toarray().T.tolist(), strict=True))


def test_each_level_but_the_first_is_a_term(read):
    data = read(table(["south", "East", " NORTH ", "north", "north", "east", "East"]), label="y")
    assert data.levels == ((), ("East", "north", "south"))
    assert terms(data) == {
        "x": [0, 1, 2, 3, 4, 5, 6],
        "c[north]": [0, 0, 1, 1, 1, 0, 0],
        "c[south]": [1, 0, 0, 0, 0, 0, 0],
    }


def test_numbers_are_levels_on_request_and_go_by_size(read):
    data = read(table(["10", "2", "2.0", "-1", "10", "3+"]), label="y", categorical="c")
    assert data.levels[1] == ("-1", "2", "10", "3+")
    assert terms(data)["c[2]"] == [0, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("other", "warned"), [("250.10", True), (" 250.1", False), ("250.2", False)]
)
def test_codes_that_merge_as_numbers_are_pointed_out(read, caplog, other, warned):
    read(table(["250.1", other, "7"] * 3), label="y", categorical="c")
    assert ("are one number, and so one level" in caplog.text) == warned


def test_yes_and_no_are_levels_and_truth_values_numbers(read):
    data = read("a,b,y\nYes,true,0\nno,FALSE,1\nyes,True,1\n", label="y")
    assert terms(data) == {"a[Yes]": [1, 0, 1], "b": [1, 0, 1]}


def test_rows_stay_sparse(read):
    data = read(table([f"level {i % 500}" for i in range(5000)]), label="y", ignore="x")
    matrix = feature_matrix(data, own_shape(data, "logistic"))
    assert (matrix.shape, matrix.nnz) == ((5000, 499), 4990)


@pytest.mark.parametrize("late", [["a", "b"], ["1.5", "0"]], ids=["text", "numbers"])
def test_a_column_that_starts_empty_is_told_by_its_later_cells(read, late):
    data = read(table([""] * 12_000 + late * 3), label="y", ignore="x")
    assert terms(data) in ({"c[b]": [0, 1] * 3}, {"c": [1.5, 0] * 3})
    assert bool(data.levels) == (late[0] == "a")


@pytest.mark.parametrize("line", [2, 40, 12_000])
def test_a_mistyped_number_is_an_error_with_its_line(refusal, line):
    cells = [f"{20 + i % 9}.5" for i in range(12_000)]
    cells[line - 2] = "2O.4"
    assert f"line {line}, column 'c': '2O.4' is text" in refusal(table(cells), label="y")


def test_text_at_the_top_does_not_make_a_column_of_numbers_a_category(refusal):
    assert "line 2, column 'c'" in refusal(table(["n.d."] * 300 + ["1", "2"] * 200), label="y")


NOT_CATEGORIES = {
    "names": [f"Zyx {a}{b}" for a in "abcdef" for b in "abcdef"],
    "three names": ["Zyxa", "Zyxb", "Zyxc"],
    "ids with visits": [f"Zyx-{i // 3}" for i in range(90)],
    "dates": ["2024-03-05", "2024-03-06"] * 20,
    "German dates": ["5.3.2024", "6.3.2024"] * 20,
    "dates in words": ["5 Mar 2024", "March 6, 2024"] * 20,
    "months as Excel shows them": ["Mar-24", "Apr-24"] * 20,
    "days as Excel shows them": ["5-Mar", "6-Mar"] * 20,
    "Japanese dates": ["2024年3月5日", "2024年3月6日"] * 20,
    "durations": ["1 day, 0:00:00", "2 days, 0:00:00"] * 20,
    "numbers with units": [f"{60 + i % 30} kg" for i in range(300)],
    "mostly below a limit": ["<0.5"] * 200 + [f"{i % 20}.25" for i in range(160)],
    "one long remark": ["well", "fine", "same"] * 9 + ["Zyx fell on the stairs on Monday night"],
    "times": ["12:30", "9:15"] * 20,
    "addresses": ["zyx@example.org", "xyz@example.org"] * 20,
    "remarks": ["none"] * 40 + ["Zyx fell on the stairs", "Zyx called about the bill"],
    "percentages": ["15%", "25%"] * 20,
    "very many": [f"Zyx{i}" for i in range(12_000)],
}


@pytest.mark.parametrize("kind", NOT_CATEGORIES)
def test_what_is_no_category_is_stopped_and_not_quoted(refusal, kind):
    message = refusal(table(NOT_CATEGORIES[kind], "the c"), label="y")
    assert "--ignore 'the c'" in message
    assert not any(cell in message for cell in NOT_CATEGORIES[kind][-50:])


def test_a_header_can_give_an_id_away(read, refusal):
    cells = [f"P{i % 15}" for i in range(300)]
    assert "--ignore patient_id" in refusal(table(cells, "patient_id"), label="y")
    assert "--ignore Name" in refusal(table(["Zyx"], "Name"), label="y")
    assert len(read(table(cells, "ward"), label="y").levels[1]) == 15


@pytest.mark.parametrize("name", ["patient_id", "Patient No.", "USUBJID", "last name", "MRN"])
def test_a_few_people_with_many_visits_are_no_category(read, refusal, name):
    cells = [f"P{i % 6}" for i in range(120)]
    assert "as names or ids do" in refusal(table(cells, name), label="y")
    assert read(table(cells, "ward_id"), label="y").levels


def test_short_notes_are_told_by_their_header(refusal):
    assert "free text" in refusal(table(["ok"] * 40 + ["wife Zyx"], "Notes"), label="y")


@pytest.mark.parametrize(
    "cells", [["20-29", "30-39", "40+"], ["may", "jun"], ["A+", "A-", "none"], ["T1.5", "T15"]]
)
def test_ordinary_levels_pass_without_a_word(read, caplog, cells):
    assert set(read(table(cells * 4), label="y").levels[1]) == set(cells)
    assert caplog.text == ""


@pytest.mark.parametrize("pair", [("east", "east."), ("North East", "north-east")])
def test_levels_that_look_alike_are_pointed_out(read, caplog, pair):
    read(table(pair * 4), label="y")
    assert "has the levels {!r} and {!r}".format(*pair) in caplog.text


def test_the_user_overrules_a_doubt_but_not_the_limit(read, refusal):
    cells = [f"Zyx{i}" for i in range(MAX_LEVELS + 1)]
    assert len(read(table(cells[1:]), label="y", categorical="c").levels[1]) == MAX_LEVELS
    assert "limit of 1,000 levels" in refusal(table(cells), label="y", categorical="c")


@pytest.mark.parametrize("header", ["", "cap,stage,y\n"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_of_nothing_but_words(read, header, delimiter):
    text = header + "red,Stage 2 early,no\nblue,Stage 3 late,yes\nred,Stage 3 late,no\n" * 3
    data = read(text.replace(",", delimiter), label=3)
    assert (data.rows, data.levels) == (9, (("blue", "red"), ("Stage 2 early", "Stage 3 late")))


def test_totals_are_found_beside_categories_and_gaps(read, refusal):
    rows = "c,a,b,y\n" + "u,1.5,2,0\nv,3,,1\n" * 3
    assert "line 8: this looks like a row of totals" in refusal(rows + ",13.5,6,3\n", label="y")
    assert "line 8: this looks like a row of totals" in refusal(rows + "Total,9,9,1\n", label="y")
    assert read(rows + "Total,9,9,1\n" * 2, label="y").levels[0] == ("Total", "u")


def test_a_stray_index_is_refused_unless_the_width_is_declared(read):
    rows = "1 1:1 2:1\n0 2:1 3:1\n1 1:2 60000000:1\n"
    with pytest.raises(ValueError, match="row 3: the index 60000000 is over 100 times"):
        own_shape(read(rows), "logistic")
    assert own_shape(read(rows + "0 60000000:0\n"), "logistic").features == 60_000_000
    hashed = "".join(f"{i % 2} {i}:1\n" for i in np.arange(1, 9) * 999_999)
    assert own_shape(read(hashed), "logistic").features == 7_999_992
