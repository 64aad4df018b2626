"""Excel workbooks read as the same table would from CSV."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from canita_client.data import stream

ROWS = [
    ["age", "region", "smoker", "ill"],
    [34, "north", True, "yes"],
    [51.5, "south", False, "no"],
    [None, "south", False, "no"],
    ["47", "North ", True, "no"],
]


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def rewritten(content, change):
    """With `change` applied to the XML of the sheet that holds the data."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, (change if name.endswith("sheet2.xml") else bytes)(old.read(name)))
    return file.getvalue()


NOT_BLANK = (
    b'</sheetData><autoFilter ref="A1:D5"><filterColumn colId="1"><customFilters>'
    b'<customFilter operator="notEqual" val=" "/></customFilters></filterColumn></autoFilter>'
)
FORMS = {
    "a filter": lambda: rewritten(
        workbook(data=ROWS), lambda xml: xml.replace(b"</sheetData>", NOT_BLANK)
    ),
    "plain": lambda: workbook(data=ROWS),
    "title and empty rows": lambda: workbook(data=[["Ward 3"], [], *ROWS[:2], [], *ROWS[2:]]),
    "an empty first column": lambda: workbook(data=[[None, *row] for row in ROWS]),
    "a cover": lambda: workbook(cover=[["Our patients"], ["March"]], data=ROWS),
    "a hidden sheet": lambda: workbook(["old"], old=ROWS[:3], data=ROWS),
    "a wrong stated size": lambda: rewritten(
        workbook(data=ROWS), lambda xml: xml.replace(b"A1:D5", b"A1:B2")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    data = read(FORMS[form](), label="ill")
    assert data.features.toarray().tolist() == [[34, 1, 1], [51.5, 2, 0], [47, 1, 1]]
    assert (data.names, data.labels.tolist()) == (tuple(ROWS[0][:3]), ["yes", "no", "no"])


@pytest.mark.parametrize(("cell", "warned"), [("=A2/2", True), (17, False)])
def test_formulas_without_results_are_pointed_out(read, caplog, cell, warned):
    read(workbook(data=[*ROWS, [cell, "north", True, "no"]]), label="ill")
    assert ("saved without their results" in caplog.text) == warned


def test_of_two_tables_the_user_chooses(read, refusal):
    content = workbook(first=ROWS[:3], second=ROWS)
    assert "sheets 'first', 'second'. Choose one with --sheet" in refusal(content, label="ill")
    assert "no sheet 'third'" in refusal(content, label="ill", sheet="third")
    assert [read(content, label="ill", sheet=name).rows for name in ("first", "SECOND")] == [2, 3]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[], *ROWS, ["4O", "north", True, "no"]], "line 7, column 'age': '4O' is text"),
        ([["seen", "ill"], *[[datetime.date(2024, 3, 5), 1]] * 9], "dates or times"),
        ([*ROWS, [], ["Source: the registry"]], "If the row is a note, remove it"),
        ([], "no sheet has data"),
    ],
)
def test_a_fault_is_named(refusal, rows, expected):
    assert expected in refusal(workbook(data=rows), label="ill")


@pytest.mark.parametrize(
    "damage", [lambda file: file[:-40], lambda file: rewritten(file, lambda xml: xml[:-300])]
)
def test_damage_is_named(refusal, damage):
    assert "damaged" in refusal(damage(workbook(data=ROWS)), label="ill")


def test_a_workbook_that_unpacks_too_far_is_refused_unparsed(refusal, monkeypatch):
    content = rewritten(workbook(data=ROWS), lambda xml: xml + b" " * 2**23)
    monkeypatch.setattr(stream, "FREE_EXPANSION_BYTES", 2**20)
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    assert "unpacks to more than 1 MiB" in refusal(content, label="ill")


def test_far_cells_cannot_stand_for_endless_empty_ones(refusal, monkeypatch):
    far = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (n, n) for n in range(6, 400))
    end = b"</sheetData>"
    content = rewritten(workbook(data=ROWS), lambda xml: xml.replace(end, far + end))
    monkeypatch.setattr(stream, "FREE_EXPANSION_BYTES", 2**20)
    assert "unpacks to more than" in refusal(content, label="ill")
