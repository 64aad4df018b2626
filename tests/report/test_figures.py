"""Figures as a paper needs them: their size, fonts and labels, their options, and their numbers."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

import canita
from canita.cli.report import command
from canita.report import (
    FigureOptions,
    album,
    bars,
    convergence,
    curves,
    figures,
    forest,
    layout,
    plotting,
    remove_report,
    results,
    scales,
    style,
    traffic,
    write_report,
)
from canita.report.choices import choices
from canita.report.comparison import read_comparison
from canita_common.errors import InputError
from canita_common.methods import METHODS
from tests.methods.runs import train_in_stages
from tests.support.run_folders import csv_rows, write_comparison, write_run
from tests.support.shards import small_shards

pytestmark = pytest.mark.filterwarnings("error")

LONG = "_my_laboratory.optimisers:MethodWithMomentumAndAVeryLongName$x$" + "W" * 60
FALLING = {"losses": 2.0 ** -np.arange(12), "up": 12_345}


def crowded(folder, compressors, steps=(1,)):
    methods = [*METHODS, f"{LONG}1", f"{LONG}2"]
    keys = itertools.product(methods, compressors, [0], steps)
    return read_comparison(write_comparison(folder, dict.fromkeys(keys, FALLING)))


def curves_of(comparison, **options):
    return convergence.draw(comparison, style.cost("paper-bits", True), FigureOptions(**options))


def steps_of(comparison, count):
    cost = style.cost("gradients" if count < 3 else "total-bytes", all_clients=True)
    return scales.draw(choices(comparison)[-count:], comparison.target, cost, log_y=True)


TERMS = [{"term": t, "ci_low": -9, "estimate": 1, "ci_high": 9} for t in ("age", LONG, "$b")]
LAYERS = [traffic.ByteLayers(name, None, 9e5, 95e4, 999e3) for name in ("gd, up", LONG)]
DRAWINGS = {
    "one panel": lambda at: curves_of(crowded(at, ["quant"]), x_scale="linear", y_scale="linear"),
    "a grid": lambda at: curves_of(crowded(at, ["quant", LONG, "topk:1%"], (1, 2))),
    "many scales": lambda at: steps_of(crowded(at, ["quant"], (2**-10, 1, 2**12)), 5),
    "two scales": lambda at: steps_of(crowded(at, ["quant"], (1, 3)), 2),
    "bars": lambda _: bars.draw(LAYERS, "Bytes in the whole run, all clients"),
    "forest": lambda _: forest.draw(TERMS, "odds ratio"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAWINGS)
def test_all_text_is_legible_inside_the_figure_and_clear_of_other_text(name, tmp_path, monkeypatch):
    from matplotlib.text import Text

    figure, boxes, draw = DRAWINGS[name](tmp_path).figure, {}, Text.draw

    def measured(text, renderer):
        if text.get_visible() and text.get_text():
            assert text.get_fontsize() >= 7
            boxes[text] = text.get_window_extent(renderer).padded(-0.3)
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", measured)
    album.render(figure, "pdf")
    width, height = 72 * figure.get_size_inches()
    assert width / 72 == (layout.TEXT if name in ("a grid", "many scales") else layout.COLUMN)
    assert len(boxes) > 5
    for text, box in boxes.items():
        assert 0 <= box.x0 < box.x1 <= width, text
        assert 0 <= box.y0 < box.y1 <= height, text
    assert not [(a, b) for a, b in itertools.combinations(boxes, 2) if boxes[a].overlaps(boxes[b])]
    for legend in figure.legends:
        assert len({text.get_text() for text in legend.get_texts()}) == len(legend.get_texts())


@pytest.mark.skipif(not shutil.which("pdffonts"), reason="needs pdffonts, from poppler-utils")
def test_pdfs_embed_truetype_fonts_whatever_the_user_has_set(tmp_path):
    def pdfs():
        write_report(write_run(tmp_path, [1, 0.5]), FigureOptions("pdf", across="time"))
        return {path: path.read_bytes() for path in (tmp_path / "figures").glob("*.pdf")}

    own = {"pdf.fonttype": 3, "font.size": 30, "savefig.bbox": "tight", "text.usetex": True}
    with plotting.matplotlib.rc_context(own):
        drawn = pdfs()
        assert {key: plotting.matplotlib.rcParams[key] for key in own} == own
    assert len(drawn) == 2
    assert pdfs() == drawn
    for path in drawn:
        listing = subprocess.run(["pdffonts", path], capture_output=True, text=True, check=True)
        fonts = listing.stdout.splitlines()[2:]
        assert fonts
        assert all("TrueType" in font and font.split()[-5] == "yes" for font in fonts)


@pytest.mark.parametrize(("x", "y"), [("linear", "log"), ("log", "linear")])
def test_each_axis_has_the_scale_that_is_asked_for(tmp_path, x, y):
    comparison = read_comparison(write_comparison(tmp_path, {("gd", "identity", 0): FALLING}))
    figure, numbers = curves_of(comparison, x_scale=x, y_scale=y)
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == (x, y)
    drawn = figure.axes[0].lines[0].get_xydata().tolist()
    assert drawn == [[row["paper_bits_up"], row["gap"]] for row in numbers]
    assert (drawn[0][0] == 0) == (x == "linear")


def test_what_a_log_axis_cannot_show_is_said_and_is_not_among_the_numbers():
    def plot(*losses):
        curve = curves.single("gd", np.arange(3.0), np.array(losses))
        panel = figures.Panel("gd", [curve])
        figure, numbers = figures.plot([[panel]], style.ROUNDS, style.LOSS, log_x=True, log_y=True)
        drawn = figure.axes[0].lines[0].get_xydata().tolist()
        assert drawn == [[row["round"], row["loss"]] for row in numbers]
        return figure.axes[0].get_title()

    assert plot(0, 2, 1) == "gd"
    assert plot(2, 1, -1) == "gd, values above 0 only"


def test_rows_that_share_an_axis_keep_as_many_labels_as_one_row(tmp_path):
    comparison = crowded(tmp_path, ["quant"], (1 / 4, 1, 256))

    def labels(panels):
        axes = steps_of(comparison, panels).figure.axes[0]
        return [text for label in axes.get_xticklabels() if (text := label.get_text())]

    assert labels(10) == labels(5) == ["1", "8", "64"]


def test_a_notebooks_class_and_data_bring_no_stand_in_names_into_a_paper(tmp_path):
    cells = {(method, "identity", 0): FALLING for method in ("__main__:Mine", "__main__:gd")}
    comparison = read_comparison(write_comparison(tmp_path, cells, flags={}))
    figure, names = curves_of(comparison).figure, ["Mine", "__main__:gd"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == names
    assert [row[0] for row in results.table(comparison).rows] == names
    assert figure.axes[0].get_title() == ""


def test_a_long_history_is_thinned_evenly_on_a_linear_axis():
    x = np.arange(100_000.0)
    assert np.diff(curves.over_seeds("gd", "", [(x, x)], log_x=False).x).max() < 260


def test_a_remark_that_holds_in_one_panel_stands_over_it():
    line = np.arange(1.0, 4)
    panels = [
        figures.Panel(title, [curves.Curve("gd", "gd", line, line, remark=remark)])
        for title, remark in (("a", ""), ("b", "diverged"))
    ]
    figure = figures.plot([panels], style.ROUNDS, style.GAP).figure
    assert [axes.get_title() for axes in figure.axes] == ["a", "b (gd: diverged)"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["gd"]


@pytest.fixture
def report(monkeypatch):
    """Runs `canita report`, without the slow rendering."""
    monkeypatch.setattr(album, "render", lambda *_: b"")
    return lambda *words: CliRunner().invoke(command, map(str, words), catch_exceptions=False)


def test_costs_are_per_client_even_if_clients_share_a_connection(report, tmp_path):
    def last(name, column):
        return float(csv_rows(tmp_path / f"figures/{name}.csv")[-1][column])

    run = canita.fit(small_shards(), method="fedavg", rounds=3, workers=1, out=tmp_path).summary
    report(tmp_path, "--across", "gradients,total-bytes")
    both = run["per_client"]["message_bytes_up"] + run["per_client"]["message_bytes_down"]
    assert last("loss-total-bytes", "message_bytes_per_client") == both
    assert last("loss-gradients", "gradient_evaluations_per_client") == 3 * 10
    assert last("bytes", "total_bytes") == run["per_client"]["message_bytes_down"]

    report(tmp_path, "--across", "gradients", "--all-clients")
    assert last("loss-gradients", "gradient_evaluations") == 4 * 3 * 10
    assert last("bytes", "total_bytes") == run["message_bytes_down"]
    assert not list(tmp_path.glob("figures/loss-total-bytes.*"))


def test_a_run_of_the_first_release_has_bytes_per_client_but_no_gradients(report, tmp_path):
    report(write_run(tmp_path, [1, 0.5], connections=1), "--across", "total-bytes")
    drawn = tmp_path / "figures/loss-total-bytes.csv"
    assert csv_rows(drawn)[-1]["message_bytes_per_client"] == str(100 // 2 + 50)
    with pytest.raises(InputError, match=r"canita 0\.1 did not count them\. Leave gradients out"):
        report(tmp_path, "--across", "gradients")
    assert drawn.exists()


def test_an_unknown_cost_is_refused_with_the_known_ones(report, tmp_path):
    with pytest.raises(InputError, match=r"--across takes rounds, gradients, .* not 'epochs'"):
        report(tmp_path, "--across", "time,epochs")


def test_nothing_that_was_drawn_outlives_its_results(report, tmp_path):
    def left(folder):
        return {path.name for path in (*folder.glob("figures/*"), *folder.glob("re[ps]*"))}

    run, grid = tmp_path / "run", tmp_path / "grid"
    train_in_stages(small_shards(), run, [3])
    write_comparison(grid, {("gd", "identity", 0, scale): FALLING for scale in (1, 2)})
    for folder in (run, grid):
        report(folder, "--figures", "pdf", "--across", "paper-bits")
        (folder / "figures/mine.csv").touch()
        assert len(left(folder)) > 10
    train_in_stages(small_shards(), run, [5])
    remove_report(grid)
    assert left(run) == left(grid) == {"mine.csv"}


def test_the_forest_plots_numbers_are_the_ratios_that_it_shows():
    term = {"term": "age", "ci_low": 0, "estimate": np.log(2), "ci_high": np.log(4)}
    expected = {"term": "age", "ci_low": 1, "odds_ratio": 2, "ci_high": 4}
    assert forest.draw([term], "odds ratio").numbers == [pytest.approx(expected)]
