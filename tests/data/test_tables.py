"""Tables that must give the same result as a clean one."""

import csv
import gzip
import io
import logging

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

CLEAN = "age,größe,sick\n34,1.75,yes\n1200,-0.5,no\n0,2,no\n"
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [[34, 1.75], [1200, -0.5], [0, 2]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "BOM and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 LE without BOM": CLEAN.encode("utf-16-le"),
    "UTF-16 BE without BOM": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": GERMAN,
    "decimal commas in quotes": CLEAN.replace("1.75", '"1,75"').replace("-0.5", '"-0,5"'),
    "semicolons with points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\n" + GERMAN,
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "thousands with commas": CLEAN.replace("1200", '"1,200"'),
    "thousands with points": GERMAN.replace("1200", "1.200"),
    "thousands with narrow spaces": GERMAN.replace("1200", "1\u202f200"),
    "thousands with apostrophes": CLEAN.replace("1200", "1'200.00"),
    "exponents and a true minus": CLEAN.replace("1200", "1.2E+03").replace("-", "−"),
    "all quoted": "".join('"' + line.replace(",", '" , "') + '" \n' for line in CLEAN.split()),
    "title": "Patients of 2024\n\n" + CLEAN,
    "title padded by a spreadsheet": "Patients, all wards;;\n;;\n" + GERMAN,
    "notes with numbers": "Rows,3\nLabel,sick\n" + CLEAN,
    "comments": "# exported on Monday\n# by: ward, north, 3\n" + CLEAN,
    "header as a comment": "# " + CLEAN,
    "header as a comment, with spaces": "# " + CLEAN.replace(",", " "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n \n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters on rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiters on the header only": HEADER + ",,\n" + BODY,
    "an empty first column": "".join(f",{line}\n" for line in CLEAN.split()),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "spellings of labels": CLEAN.replace("2,no", "2, NO ").replace("sick", "sick "),
    "a data frame's index": ",age,größe,sick\n0,34,1.75,yes\n1,1200,-0.5,no\n2,0,2,no\n",
    "an index saved twice": "Unnamed: 0,age,größe,sick\n0,34,1.75,yes\n1,1200,-.5,no\n2,0,2,no\n",
    "files joined": CLEAN.replace("0,2", f"\ufeff{HEADER}\n0,2"),
    "label first": "sick,age,größe\nyes,34,1.75\nno,1200,-0.5\nno,0,2",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form):
    data = read(FORMS[form], label=" SICK")
    assert data.features.toarray().tolist() == ROWS
    assert data.labels.tolist() == ["yes", "no", "no"]
    assert (data.layout, data.names, data.label_name) == ("named", ("age", "größe"), "sick")


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        BODY.replace(",", " "),
        BODY.replace("\n", ",\n"),
        GERMAN.split("\n", 1)[1],
        "Patients\n" + BODY,
        "All our patients\n" + BODY.replace(",", "\t"),
        "# Exported: today\n# Source: ward\n" + BODY.replace(",", "\t"),
    ],
)
def test_no_header(read, text):
    data = read(text, label=3)
    assert (data.layout, data.features.toarray().tolist()) == ("positional", ROWS)
    assert data.labels.tolist() == ["yes", "no", "no"]


def test_a_header_is_found_when_columns_go_by_number(read):
    data = read("Patients\n" + CLEAN, label=3, ignore=[1])
    assert (data.names, data.rows) == (("größe",), 3)


def test_numbers_as_column_names(read):
    assert read("2023,2024,y\n1,2,0\n3,4,1\n", label="y").names == ("2023", "2024")
    data = read("0,1,2\n0,1,2\n3,4,1\n", label="2", header=True)
    assert (data.names, data.labels.tolist()) == (("0", "1"), [2, 1])
    assert read("0,1,2\n3,4,1\n", label=3, header=False).rows == 2


def test_ignored_columns_may_hold_anything(read):
    text = (
        'id,"dose,\nmg",note,note,y\n'
        '#1,1,"said ""no"", twice\nthen left",,0\n'
        '#2,2,5" pipe,2024-01-15 12:30,1\n'
    )
    data = read(text, label="y", ignore=["ID, note"])
    assert (data.names, data.features.toarray().tolist()) == (("dose, mg",), [[1], [2]])
    assert read('"a,b",c,y\nx,1,0\n', label="y", ignore=["a,b"]).names == ("c",)


@pytest.mark.parametrize(
    "text",
    [
        "y\ttime\tx\n1\t12:30\t3\n0\t9:15\t4\n",
        "1\t12:30\t3\n0\t9:15\t4\n",
        "1,2024-01-15 12:30,3\n0,2024-01-16 09:15,4\n",
    ],
)
def test_times_of_day_do_not_make_a_table_libsvm(read, text):
    assert read(text, label=1, ignore=[2]).features.toarray().tolist() == [[3], [4]]


def test_truth_values_are_numbers_as_features_and_words_as_labels(read):
    data = read("a,b,y\nTRUE,false,True\nFALSE,2,False\n", label="y")
    assert data.features.toarray().tolist() == [[1, 0], [0, 2]]
    assert data.labels.tolist() == ["True", "False"]


def test_numeric_labels_follow_the_decimal_mark(read):
    assert read("x;y\n1;2,5\n2;1,0\n", label="y").labels.tolist() == [2.5, 1]


@pytest.mark.parametrize(("decimal", "value"), [("point", 1234), ("comma", 1.234)])
def test_the_decimal_option_settles_what_the_file_does_not(read, decimal, value):
    assert read("x;y\n1,234;0\n", label="y", decimal=decimal).features[0, 0] == value


def test_a_code_page_is_announced_unless_it_is_given(read, caplog):
    content = "рост,y\n1,да\n2,нет\n".encode("cp1251")
    data = read(content, label="y", encoding="cp1251")
    assert (data.names, data.labels.tolist(), caplog.text) == (("рост",), ["да", "нет"], "")
    read(content, label="y")
    assert "'ðîñò' on line 1; if that is wrong, give --encoding" in caplog.text


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("Title\nx,y\n1,0\n", "skipping the text above line 2"),
        (",y,x\n0,1,5\n", "leaving out column 1"),
        ("x\ty\n1.234\t0\n", "reading the point in '1.234' as a decimal mark"),
        ("id,y\n" + "".join(f"{i},0\n" for i in range(7, 40)), "'id' counts the rows"),
        ("2024,outcome\n" + "5,yes\n6,no\n" * 10, "only line 1 has the label 'outcome'"),
    ],
)
def test_what_the_reader_assumes_is_said(read, caplog, text, notice):
    with caplog.at_level(logging.INFO, "canita.data"):
        read(text, label=2)
    assert notice in caplog.text


def test_a_long_table_is_read_to_its_end(read):
    rows = [f"{i % 7};{i};{'ab'[i % 2]}\n" for i in range(40_000)]
    data = read("p;q;y\n" + "".join(rows) + "0,5;1.000;A\n", label="y")
    assert data.features.toarray().sum(axis=0).tolist() == [119_995.5, 799_981_000]
    assert data.labels[-3:].tolist() == ["a", "b", "a"]


values = st.integers(-(10**6), 10**6) | st.floats(-1e9, 1e9).map(lambda x: round(x, 2))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=80)
@given(
    rows=st.lists(st.tuples(values, values, st.text('ab ,;|\t"\n', max_size=9)), min_size=1),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.permutations(range(4)),
    title=st.sampled_from([[], ["Export"], ["Export of 3 May, 2024", "", "", ""]]),
)
def test_any_dialect_round_trips(read, rows, delimiter, mark, quoting, encoding, order, title):
    table = [["é", "b", "note", "y"]]
    table += [[*(str(x).replace(".", mark) for x in (a, b)), note, "yes"] for a, b, note in rows]
    table.append(["-1", "0", "", "no"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([title, *([row[column] for column in order] for row in table)])
    data = read(text.getvalue().encode(encoding), label="y", ignore=["note"])
    columns = [data.names.index(name) for name in "éb"]
    assert data.features.toarray()[:-1, columns].tolist() == [[a, b] for a, b, _ in rows]
