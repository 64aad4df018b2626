"""Tables that cannot be read with certainty: the message gives the place, cause and fix."""

import pytest

GOOD = "a,b,y\n1.5,2,0\n3,4,1\n"
SIX = "a,b,y\n" + "1.5,2,0\n3,4,1\n" * 3
CASES = {
    "text among numbers": (GOOD + "Oslo,1,1\n", "line 4, column 'a'", "--ignore"),
    "infinity": (GOOD + "inf,1,1\n", "line 4, column 'a'", "infinite"),
    "overflow": (GOOD + "1e999,1,1\n", "line 4, column 'a'", "infinite"),
    "percentage": (GOOD + "5%,1,1\n", "line 4, column 'a'", "formatting"),
    "underscore": (GOOD + "1_0,1,1\n", "line 4, column 'a'", "not a number"),
    "date": (GOOD + "1.2.2024,1,1\n", "line 4, column 'a'", "not a number"),
    "two numbers in a cell": (GOOD + "1 2,1,1\n", "line 4, column 'a'", "not a number"),
    "units row": ("a,b,y\nkg,cm,-\n1,2,0\n3,4,1\n", "line 2, column 'a'", "'kg'"),
    "both marks": ("a;y\n1,5;0\n2,5;1\n3.5;1\n", "line 4", "decimal point"),
    "1,234": ("a;y\n7;0\n1,234;1\n", "line 3, column 'a'", "--decimal"),
    "1.234 among semicolons": ("a;y\n7;0\n1.234;1\n", "line 3", "--decimal"),
    "1,234 in quotes": ('a,y\n7,0\n"1,234",1\n', "line 3", "--decimal"),
    "short row": (GOOD + "5,1\n", "line 4", "2 cells, but the header has 3"),
    "unquoted thousands": (GOOD + "1,200,5,1\n", "line 4", "4 cells"),
    "every row too long": ("a,b,y\n1,5,2,0\n3,5,4,1\n", "line 2", "4 cells"),
    "footer": (GOOD + "(2 rows)\n", "line 4", "remove it if it is a note"),
    "unnamed column": ("a,,y\n1,2,0\n", "column 2", "--ignore 2"),
    "unnamed last column": ("a,y,\n1,0,2\n", "column 3", "--ignore 3"),
    "late unnamed value": ("a,,y\n" + "1,,0\n" * 400 + "1,7,0\n", "line 402", "no name"),
    "duplicate names": ("a, A ,y\n1,2,0\n", "two columns", "Rename"),
    "duplicate label": ("a,y,Y\n1,2,0\n", "two columns", "Rename"),
    "joined with another order": (GOOD + "b,a,y\n1,2,0\n", "line 4", "'b'"),
    "header sorted into the rows": ("1,2,0\na,b,y\n3,4,1\n", "no column 'y'", "No header"),
    "unclosed quote": (GOOD + '"5,6,1\n7,8,0\n', "line 4", "never closed"),
    "line after a quoted break": ('a,"b\nc",y\n1,x,0\n2,2,1\n', "line 3, column 'b c'", "'x'"),
    "word among numbers": (GOOD + "5,6,yes\n", "line 4", "others are numbers"),
    "number among words": ("a,y\n1,yes\n2,no\n3,1\n", "line 4", "others are words"),
    "named totals": (GOOD + "Total,6,1\n", "line 4", "totals"),
    "totals named in the label": ("y,a\nyes,1\nno,2\nTotal,3\n", "line 4", "totals"),
    "bare totals": (SIX + "13.5,18,3\n", "line 8", "totals"),
    "no such label": ("a,b\n1,2\n", "no column 'y'", "'a', 'b'"),
    "only a label": ("y\n1\n0\n", "no columns left", "features"),
    "only a header": ("a,b,y\n", "a header but no rows", "empty"),
    "nothing": ("\n,,\n", "empty", "no rows"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_is_named(refusal, case):
    text, *expected = CASES[case]
    message = refusal(text, label="y")
    assert all(part in message for part in expected), message


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ('1,0,"\n2,1,"\n', "line 2: a quotation mark"),
        ('1,0,"see below\n2,1,\n3,1,as above"\n', "line 2: a quotation mark"),
        ("1,0,\n2,1,\n1,200,1,\n", "line 4: the row"),
        ("1,0,\n2,1,\n1,x\n", "line 4: the row"),
    ],
)
def test_an_ignored_column_cannot_hide_lost_rows_or_shifted_cells(refusal, rows, expected):
    assert expected in refusal("a,y,note\n" + rows, label="y", ignore="note")


def test_totals_named_in_an_ignored_column(refusal):
    text = "id,a,y\nA,1,2.5\nB,2,3\nGrand Total,3,5.5\n"
    assert "line 4: this looks like a row of totals" in refusal(text, label="y", ignore="id")


@pytest.mark.parametrize("first", ["A,#DIV/0!,2,no", "#N/A,,2,no", "A,NA,NA,no", "A,1", "A,,,no"])
def test_a_damaged_first_row_is_not_taken_for_a_header_or_title(refusal, first):
    assert "line 1" in refusal(
        first + "\nB,1,2,yes\nC,3,4,no\n", label=4, ignore=1, missing="refuse"
    )


def test_an_error_value_at_the_very_start_is_no_comment(refusal):
    assert "line 1, column 1" in refusal("#DIV/0!,2,0\n1,2,1\n3,4,0\n", label=3, missing="refuse")


def test_a_header_that_counts_columns_needs_a_decision(refusal):
    assert "--header yes or --header no" in refusal("0,1,2,3\n5,6,7,1\n", label=4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "--label COLUMN. Its columns are 'a', 'b', 'y'"),
        ({"label": 4}, "no column '4' for --label"),
        ({"label": 0}, "no column '0' for --label"),
        ({"label": "y", "ignore": "a,idd"}, "no column 'idd' for --ignore"),
        ({"label": "y", "ignore": "y"}, "also in --ignore"),
        ({"label": 3, "header": False}, "line 1, column 1"),
    ],
)
def test_options_that_do_not_fit_the_table(refusal, options, expected):
    assert expected in refusal(GOOD, **options)


def test_numbers_between_single_spaces_are_a_table(refusal):
    assert "is a table" in refusal("1 0.5 3\n0 1.5 4\n")


def test_a_wrong_encoding(refusal):
    assert "--encoding" in refusal("é,y\n1,0\n".encode("cp1252"), label="y", encoding="utf-8")
