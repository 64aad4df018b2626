"""The report of one run."""

import json
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from canita.report import curves, figures, style, traffic, units, write_report, write_run_report
from canita_common.errors import InputError
from canita_common.methods import METHODS
from tests.support.run_folders import Page, write_run

pytestmark = pytest.mark.filterwarnings("error")

MARKUP = "<script>alert('$x^{ & \"')</script>$"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = write_run(
        tmp_path_factory.mktemp("run"),
        0.3 + 0.4 / np.arange(1, 102),
        options={
            "method": "diana",
            "loss": "logistic",
            "clients": 10_000,
            "intercept": True,
            "seed": 0,
            "tol": None,
        },
        invocation={"command": "run", "data": f"my {MARKUP}", "ignore": ["id", "a b"], "x": False}
        | {"header": False},
        compressor=MARKUP,
        advice=MARKUP,
        participants=[{"rank": i, "name": f"{i}{MARKUP}", "rows": 3} for i in range(10_000)],
        socket_bytes_up=12_500,
        socket_bytes_down=None,
    )
    return folder, Page(write_run_report(folder))


def test_the_page_holds_every_figure_and_needs_nothing_else(run):
    folder, page = run
    saved = {path.name: path.read_bytes() for path in (folder / "figures").glob("*.svg")}
    axes = ("rounds", "uplink-bytes", "total-bytes", "time")
    assert set(saved) == {"bytes.svg", "excess-rounds.svg", *(f"loss-{axis}.svg" for axis in axes)}
    assert {path.stem + ".svg" for path in (folder / "figures").glob("*.csv")} == set(saved)
    assert sorted(page.drawings) == sorted(saved.values())
    assert all(address.startswith("data:") for address in page.addresses)
    assert all(ElementTree.fromstring(svg).tag.endswith("svg") for svg in page.drawings)
    assert style.looks([])["diana"].colour.lower().encode() in saved["loss-rounds.svg"]


def test_names_stay_text(run):
    _, page = run
    assert "script" not in page.tags
    assert f"0{MARKUP}" in page.pieces


def test_many_clients_are_counted_but_not_all_listed(run):
    folder, page = run
    assert "30,000" in page.pieces
    assert (folder / "report.html").stat().st_size < 500_000


def test_the_command_line_survives_a_shell(run):
    assert shlex.split(run[1].code) == [
        *["canita", "run", "--data", f"my {MARKUP}", "--ignore", "id", "--ignore", "a b"],
        *["--header", "no"],
        *["--method", "diana", "--loss", "logistic", "--clients", "10000", "--intercept"],
        *["--seed", "0"],
    ]


def test_bytes_are_split_into_layers(run):
    folder, page = run
    summary = json.loads((folder / "summary.json").read_text())
    per_round = traffic.split([summary] * 2, "down", "", per=200)
    assert per_round == traffic.ByteLayers("", None, 40, 50, None)
    assert "Up\n7.5 kB\n8 kB (64%)\n2 kB (16%)\n10 kB\n2.5 kB (20%)\n12.5 kB\n" in page.text
    assert "Down\n–\n4 kB (80%)\n1 kB (20%)\n5 kB\n–\nnot measured\n" in page.text


@pytest.mark.parametrize(
    ("status", "losses"),
    [
        ("failed", []),
        ("finished", [0.7]),
        ("interrupted", [0.0, -1.0, -1.5, -1.75]),
        ("diverged", [0.7, 1e10, 1e200, 1.7e308, np.inf, np.nan]),
    ],
)
def test_odd_histories_are_drawn(tmp_path, status, losses):
    page = Page(write_run_report(write_run(tmp_path, losses, status=status)))
    assert f"{status.capitalize()}: " in page.pieces
    assert len(page.drawings) >= 5


def test_a_long_history_is_thinned_without_losing_a_spike():
    x, y = np.arange(200_000.0), np.ones(200_000)
    y[[77_777, 123_457]] = 9, -9
    curve = curves.single("gd", x, y)
    assert len(curve.x) < 1000
    assert {0, 77_777, 123_457, 199_999} <= set(curve.x)


def test_a_band_compares_seeds_at_equal_cost():
    steps = np.arange(5.0)
    runs = [(steps, 10 - steps), (2 * steps, 10 - steps), (4 * steps, 10 - steps)]
    curve = curves.over_seeds("qsgd", "", runs)
    assert curve.x.tolist() == [4, 8, 12, 16]
    assert curve.y.tolist() == [8, 6, 6, 6]
    assert [edge.tolist() for edge in curve.band] == [[6, 6, 6, 6], [9, 8, 7, 6]]


@pytest.mark.parametrize("span", [1.01, 3, 10, 40, 1e3, 1e30])
def test_a_log_axis_has_distinct_labels_whatever_its_span(span):
    values = np.geomspace(0.013, 0.013 * span, 9)
    panel = figures.Panel("", [curves.single("gd", values, values)])
    axes = figures.plot([[panel]], style.TIME, style.GAP, log_x=True, log_y=True).figure.axes[0]
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        labels = [
            label.get_text()
            for tick, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            if low <= tick <= high and label.get_text()
        ]
        assert 2 <= len(set(labels)) == len(labels) <= 9


def test_every_method_has_its_own_colour_and_a_marker_that_tells_it_apart_in_grey():
    names = [*METHODS, *(f"mine:Method{i}" for i in range(5))]
    line = np.arange(1.0, 9)
    panel = figures.Panel("", [curves.single(name, line, line) for name in names])
    drawn = figures.plot([[panel]], style.ROUNDS, style.GAP).figure.axes[0].lines
    shapes = {(x.get_marker(), x.get_fillstyle(), x.get_mfc() == "white") for x in drawn}
    assert len({x.get_color() for x in drawn}) == len(shapes) == len(names)
    for each in drawn:
        grey = np.dot(list(bytes.fromhex(each.get_color()[1:])), [0.299, 0.587, 0.114])
        assert grey < 170, "too faint on white"
    many = style.looks(f"mine:Method{i}" for i in range(35)).values()
    assert len({(look.marker, look.hollow, look.dashes) for look in many}) == len(METHODS) + 35
    built_in = style.looks([]).values()
    assert len({(look.marker, look.dashes) for look in built_in}) == len(METHODS)


def test_a_users_methods_keep_their_looks_in_any_order():
    assert style.looks(["a:A", "gd", "b:B"]) == style.looks(["b:B", "a:A"])


def test_units():
    assert [units.size(n) for n in (0, 999, 999_999, 1_250_000)] == [
        "0 B",
        "999 B",
        "1 MB",
        "1.25 MB",
    ]
    assert [units.scientific(n) for n in (1e-3, 2.5e-4, 9.99e4, 3)] == [
        "10⁻³",
        "2.5×10⁻⁴",
        "10⁵",
        "3",
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("summary.json", None, "has no summary.json"),
        ("summary.json", "{", "Cannot read .*summary.json"),
        ("summary.json", '{"format_version": 2}', "version 2.*Upgrade"),
        ("summary.json", '{"format_version": 1, "status": "x", "options": {}}', "lacks 'method'"),
        ("metrics.csv", None, "Cannot read .*metrics.csv"),
        ("metrics.csv", "round,loss\n0,1\n", "lacks 'seconds'"),
    ],
)
def test_a_damaged_folder_is_named_and_its_report_kept(tmp_path, name, content, message):
    write_run(tmp_path, [1, 0.5])
    (tmp_path / "report.html").write_text("earlier")
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_text() == "earlier"


def test_the_command_adds_formats_and_passes_over_half_a_line(tmp_path):
    write_run(tmp_path, [1, 0.5])
    with (tmp_path / "metrics.csv").open("a") as file:
        file.write("2,0.4")
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/bytes.pdf").write_text("stale")
    command = [sys.executable, "-m", "canita", "report", tmp_path, "--figures", "png"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"{tmp_path / 'report.html'}\n"
    assert (tmp_path / "figures/loss-time.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "figures/bytes.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_matplotlib_is_loaded_late_and_left_as_it_was(tmp_path):
    script = """
import pathlib, sys, canita.report
assert "matplotlib" not in sys.modules
import matplotlib
before = dict(dict.items(matplotlib.rcParams))
canita.report.write_run_report(pathlib.Path(sys.argv[1]), canita.report.FigureOptions("pdf"))
assert dict(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, write_run(tmp_path, [1, 0.5])], check=True)
    assert (tmp_path / "report.html").exists()
