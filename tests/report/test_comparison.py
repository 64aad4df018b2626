"""A comparison's table and page, from histories whose answers are known."""

import pytest

from canita.report import convergence, results, style, write_report
from canita.report.comparison import read_comparison
from tests.support.run_folders import Page, csv_rows, write_comparison

pytestmark = pytest.mark.filterwarnings("error")


def reaching(rounds):
    return {"losses": [2.0] * rounds + [1.0625, 1.03125]}


CELLS = {
    ("canita", "quant", 0): reaching(3),
    ("canita", "quant", 1): reaching(9),
    ("canita", "quant", 2): reaching(4),
    ("diana", "quant", 0): reaching(2),
    ("diana", "quant", 1): {"losses": [2, 1.5]},
    ("diana", "quant", 2): {"losses": [2, 1.05, 1e300], "status": "diverged"},
    ("qsgd", "=mine:<i>$", 0): "out of <b>luck",
    ("qsgd", "=mine:<i>$", 1): None,
    ("gd", "identity", 0): {"losses": [2, 1.5, 1.0], "up": 1000},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_comparison(tmp_path_factory.mktemp("grid"), CELLS, optimum=1.01, settled=False)
    write_report(folder)
    return folder


def test_the_optimum_is_never_above_a_cell(folder):
    assert read_comparison(folder).optimum == 1.0


def test_the_table_gives_medians_and_ranges(folder):
    comparison = read_comparison(folder)
    canita, *_ = results.table(comparison).rows
    assert canita == ["canita", "quant", "3/3", "4 (3–9)", "200 B", "300 B", "0.04 s", "3.1e-02"]


def test_one_lucky_seed_does_not_stand_for_a_method(folder):
    diana = csv_rows(folder / "results.csv")[1]
    assert (diana["status"], diana["reached"], diana["rounds"]) == ("1 diverged", "1", "")
    cells = [row for row in csv_rows(folder / "cells.csv") if row["method"] == "diana"]
    assert [(row["status"], row["rounds"]) for row in cells] == [
        ("finished", "2"),
        ("finished", ""),
        ("diverged", ""),
    ]


def test_the_csv_has_plain_numbers_and_no_formulas(folder):
    *_, qsgd, gd = csv_rows(folder / "results.csv")
    assert qsgd["compressor"] == "'=mine:<i>$"
    assert (gd["message_bytes_up"], gd["message_bytes_total"]) == ("2000", "2100")


def test_the_page_says_what_went_wrong(folder):
    page = Page(folder / "report.html")
    assert "qsgd =mine:<i>$: 1 failed, 1 not run. " in page.pieces
    assert "out of <b>luck" in page.pieces
    assert "f* may be too high" in page.text
    assert not {"b", "i"} & set(page.tags)
    assert len(page.drawings) == 5


def test_a_diverged_seed_is_named_but_left_out_of_the_band(folder):
    curve = convergence.curve(read_comparison(folder).series[1], style.ROUNDS, style.GAP, 1.0)
    assert curve.caption == "diana (1 diverged)"
    assert curve.band[1].max() == 1


@pytest.mark.parametrize("run", [None, {"losses": [0.5]}])
def test_a_comparison_with_nothing_to_draw_has_a_page(tmp_path, run):
    write_comparison(tmp_path, {("canita", "quant", 0): run}, optimum=0.5)
    assert ("1/1" if run else "0/1 (not run)") in Page(write_report(tmp_path)).pieces
