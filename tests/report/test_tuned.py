"""How tuned steps are shown, from histories whose answers are known."""

import json

import pytest

import canita
from canita.report import FigureOptions, album, reproduction_page, results, write_report
from canita.report.comparison import read_comparison
from tests.support.run_folders import Page, csv_rows, write_comparison
from tests.support.shards import pooled, small_shards

ROUNDS = FigureOptions(across="rounds")


@pytest.fixture(autouse=True)
def without_rendering(monkeypatch):
    monkeypatch.setattr(album, "render", lambda *_: b"")


def reaching(rounds, **more):
    return {"losses": [2.0] * rounds + [0.0625, 0.03125], **more}


CELLS = {
    ("canita", "quant", 0, 0.25): {"losses": [2, 1]},
    ("canita", "quant", 0, 0.5): reaching(20, stopped_at=3),
    ("canita", "quant", 0, 1): reaching(8),
    ("canita", "quant", 0, 2): reaching(3),
    ("canita", "quant", 0, 4): {"losses": [2, 9], "status": "diverged", "warnings": ["Too far."]},
    ("marina", "quant", 0, 0.5): reaching(4, param=["p=0.5"]),
    ("marina", "quant", 0, 1): reaching(6, param=["p=0.5"]),
    ("lbfgs", "identity", 0): reaching(2),
}


@pytest.fixture
def folder(tmp_path):
    return write_comparison(tmp_path, CELLS, tuning="The fewest rounds win.")


def test_the_table_has_each_at_its_best_beside_theorys_step(folder):
    _, *lines = results.text(read_comparison(folder)).splitlines()
    assert [" ".join(line.split()) for line in lines] == [
        "Method Compressor Scale Reached Rounds Up Up + down Time Final gap Theory: rounds "
        "Theory: up",
        "canita quant 2 1/1 3 150 B 225 B 0.03 s 3.1e-02 8 400 B",
        "marina p=0.5 quant 1/2 (edge) 1/1 4 200 B 300 B 0.04 s 3.1e-02 6 300 B",
        "lbfgs identity 1 1/1 2 100 B 150 B 0.02 s 3.1e-02 2 100 B",
        "The fewest rounds win.",
    ]
    names = ("step_scale", "param", "message_bytes_up", "message_bytes_up_per_client")
    rows = results.rows(read_comparison(folder))
    assert [[row[name] for name in (*names, "theory_rounds")] for row in rows] == [
        [2, "", 300, 150, 8],
        [0.5, "p=0.5", 400, 200, 6],
        [1, "", 200, 100, 2],
    ]


def test_the_figures_show_both_steps_and_what_became_of_every_scale(folder):
    path = write_report(folder, ROUNDS)
    assert "The fewest rounds win." in Page(path).pieces
    assert 'class="alert"' not in path.read_text()
    assert len(csv_rows(folder / "cells.csv")) == len(CELLS)
    drawn = csv_rows(folder / "figures/gap-rounds.csv")
    assert {(row["panel"], row["step_scale"]) for row in drawn if row["method"] == "canita"} == {
        ("quant, theory's steps", "1"),
        ("quant, best steps", "2"),
    }
    points = csv_rows(folder / "figures/scale-rounds.csv")
    assert [(row["outcome"], row["round"]) for row in points] == [
        ("not reached", ""),
        ("stopped early", ""),
        ("reached", "8"),
        ("best", "3"),
        ("diverged", ""),
        ("best, at the edge", "4"),
        ("reached", "6"),
    ]


def test_a_scale_that_fell_short_is_not_drawn_as_the_best(tmp_path):
    ends = {0.5: 1.5, 1: 1, 2: 1.5}
    write_comparison(tmp_path, {("gd", "identity", 0, k): {"losses": [2, ends[k]]} for k in ends})
    write_report(tmp_path, ROUNDS)
    outcomes = [row["outcome"] for row in csv_rows(tmp_path / "figures/scale-rounds.csv")]
    assert outcomes == ["not reached", "came nearest", "not reached"]


@pytest.mark.slow
def test_a_comparison_from_python_is_repeated_from_python(tmp_path):
    X, y = pooled(small_shards())
    options = {"param": {"p": [0.25, 0.5]}, "step_scale": [1, 2], "seed": [3], "rounds": 2}
    first = canita.compare(X, y, methods="marina", clients=2, jobs=1, out=tmp_path, **options)
    code = Page(tmp_path / "report.html").code.removesuffix(")") + ", jobs=1)"
    again = eval(code, {"canita": canita, "X": X, "y": y})  # noqa: S307
    assert len(again.runs) == 4
    assert "such as ignore, weights or holdout" in Page(tmp_path / "report.html").text
    assert again.histories["loss"].tolist() == first.histories["loss"].tolist()


def test_a_network_is_shown_without_an_optimum_or_a_theory(tmp_path):
    write_comparison(tmp_path, CELLS, flags={"model": "nets:small"})
    text = Page(write_report(tmp_path, ROUNDS)).text
    assert "To a training loss of 0.1" in text
    assert not [word for word in ("f*", "a gap", "Final gap", "Theory") if word in text]
    row = csv_rows(tmp_path / "results.csv")[0]
    assert [row[key] for key in ("optimum", "final_gap", "final_loss")] == ["", "", "0.03125"]
    assert csv_rows(tmp_path / "figures/loss-rounds.csv")[0]["panel"] == "quant, step scale 1"


def test_a_target_accuracy_is_drawn_from_the_rounds_that_were_scored(tmp_path):
    cells = {("gd", "identity", 0): reaching(2, test={"accuracy": 0.875})}
    write_comparison(tmp_path, cells, target_accuracy=0.8, flags={"batch_size": 4})
    metrics = tmp_path / "cells/0/metrics.csv"
    scores = ["test_loss,test_accuracy", "1,0.5", ",", "1,0.75", "1,0.875"]
    lines = zip(metrics.read_text().splitlines(), scores, strict=True)
    metrics.write_text("".join(f"{line},{score}\n" for line, score in lines))
    pieces = Page(write_report(tmp_path, ROUNDS)).pieces
    assert {"To a test accuracy of 0.8", "Final accuracy", "0.8750"} <= set(pieces)
    assert "exact losses" not in "".join(pieces)
    drawn = csv_rows(tmp_path / "figures/accuracy-rounds.csv")
    assert [(row["round"], row["test_accuracy"]) for row in drawn] == [
        ("2", "0.75"),
        ("3", "0.875"),
    ]


def test_a_reproduction_judges_each_claim_under_both_steps(tmp_path):
    """CANITA leads with theory's steps, and DIANA once they are tuned."""
    rounds = {("canita", 1): 4, ("diana", 1): 12, ("qsgd", 1): 20, ("diana", 8): 2}
    cells = {
        (method, compressor, 0, scale): {"losses": [2.0] * count + [0.0625] * (30 - count)}
        for (method, scale), count in rounds.items()
        for compressor in ("randk:3", "natural", "quant:2:2")
    }
    write_comparison(tmp_path / "a9a", {key: run for key, run in cells.items() if key[3] == 1})
    write_comparison(tmp_path / "a9a-tuned", cells)
    manifest = {"format_version": 1, "datasets": ["a9a"], "flags": {"tune": True}}
    (tmp_path / "reproduction.json").write_text(json.dumps(manifest))
    said = reproduction_page.text(tmp_path)
    assert said.count("With theory's steps: ") == said.count("With tuned steps: ") == 5
    *_, theory, tuned = said.splitlines()
    assert "3 of 3 panels, and CANITA with the fewest in 3. DIANA needs 3.00 times" in theory
    assert "3 of 3 panels, and CANITA with the fewest in 0. DIANA needs 0.50 times" in tuned
    assert "1, 8, 1" in Page(write_report(tmp_path, ROUNDS)).pieces
    for name, scale in (("gap-rounds", "1"), ("tuned-gap-rounds", "8")):
        drawn = csv_rows(tmp_path / f"figures/{name}.csv")
        assert {row["step_scale"] for row in drawn if row["method"] == "diana"} == {scale}
