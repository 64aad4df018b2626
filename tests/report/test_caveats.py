"""What the terminal and the reports say beside the figures, and the command that repeats a run."""

import shlex
from dataclasses import asdict

import numpy as np
import pytest

import canita
from canita.cli import _canita
from canita.report import album, convergence, results, style, write_run_report
from canita.report.comparison import read_comparison
from canita_client.data import load
from canita_server.options import Options
from tests.support.processes import metrics, model_bits, summary
from tests.support.run_folders import Page, csv_rows, write_comparison, write_run
from tests.support.shards import pooled, small_shards

X, Y = pooled(small_shards())
SMALL = "--data synthetic:240:10 --clients 4 --l2 0.1"


@pytest.fixture(autouse=True)
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process and returns its output. Figures are not rendered."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(album, "render", lambda *_: b"")

    def run(line):
        _canita.main(shlex.split(line), standalone_mode=False)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", set()),
        ("--downlink quant", {"Theorem 2 does not cover --downlink"}),
        ("--batch-size 8", {"are estimates", "The final loss is exact", "(an estimate)"}),
    ],
)
def test_a_run_says_what_is_estimated_or_unproved(command, tmp_path, caplog, options, expected):
    caplog.set_level("INFO")
    said = command(f"run {SMALL} --rounds 5 --transport inprocess --out out {options}")
    phrases = ["Theorem 2 does not cover --downlink", "are estimates", "The final loss is exact"]
    for text in (said, Page(tmp_path / "out/report.html").text):
        assert {phrase for phrase in phrases if phrase in text} == expected - {"(an estimate)"}
    assert ("(an estimate)" in caplog.text) == ("(an estimate)" in expected)


def test_advice_is_shown_even_if_the_run_has_converged(command, tmp_path):
    np.savez("tiny.npz", X=X, y=1e-45 * X[:, 0])
    said = command("run --data tiny.npz --loss squared --rounds 2 --transport inprocess --out out")
    page = (tmp_path / "out/report.html").read_text()
    assert ", converged" in said
    assert "The labels are of the order of 1e-45" in said
    assert "The labels are" in page.partition('class="alert"><strong>Converged')[2].split("</p>")[0]


def test_a_comparison_judges_minibatch_runs_by_exact_losses_alone(command, tmp_path):
    options = "--method fedavg,lbfgs --batch-size 4 --downlink natural --step-scale 0.1 --seeds 1"
    said = command(f"compare {SMALL} {options} --rounds 60 --target-gap 0.003 --out out")
    for text in (said, Page(tmp_path / "out/report.html").text):
        assert "--batch-size does not apply to lbfgs." in text
        assert "counts exact losses only" in text
        assert "Theorem 2 does not cover --downlink" in text
    cell = csv_rows(tmp_path / "out/cells.csv")[0]
    rows, t = metrics(tmp_path / "out" / cell["folder"]), int(cell["rounds"])
    best = canita.fit(*_rows(), method="lbfgs", l2=0.1).summary["loss"]
    assert rows["loss"].min() < best == pytest.approx(float(cell["optimum"]), abs=1e-8)
    assert rows["loss"][t] <= best + 0.003
    assert not rows["loss_is_estimate"][t]
    comparison = read_comparison(tmp_path / "out")
    curve = convergence.curve(comparison.series[0], style.ROUNDS, style.GAP, comparison.optimum)
    assert curve.caption == "fedavg (estimates)"
    assert curve.y.min() > 1e-5
    assert results.text(comparison) in said


def test_a_comparison_gives_its_runs_warnings_once(tmp_path):
    run = {"losses": [1, 0.5], "warnings": ["the step is capped."]}
    write_comparison(tmp_path, {("qsgd", "quant", seed): run for seed in (0, 1)})
    assert results.text(read_comparison(tmp_path)).count("Warning: the step is capped.") == 1


def _rows():
    data = load("synthetic:240:10")
    return data.features, data.labels


def test_the_report_repeats_a_run_with_parameters_and_several_files(command, tmp_path):
    for name, rows in (("a b", slice(40)), ("c", slice(40, None))):
        np.savez(f"{name}.npz", X=X[rows], y=Y[rows])
    options = "--method marina --param p=0.3 --rounds 9 --transport inprocess"
    command(f"run --data 'a b.npz' --data c.npz {options} --out first")
    page = Page(tmp_path / "first/report.html")
    command(page.code.removeprefix("canita ") + " --out second")
    assert model_bits(tmp_path / "first") == model_bits(tmp_path / "second")
    assert "marina on 2 files" in page.pieces


@pytest.mark.parametrize("param", [{"p": 0.3}, None])
def test_the_report_repeats_a_call_of_fit(tmp_path, param):
    first = canita.fit(X, Y, method="marina", param=param, clients=3, rounds=9, out="out")
    code = Page(tmp_path / "out/report.html").code
    again = eval(code, {"canita": canita, "X": X, "y": Y})  # noqa: S307
    assert again.model.coef.tobytes() == first.model.coef.tobytes()


def test_a_report_says_that_private_state_was_lost(tmp_path):
    write_run(tmp_path, [1, 0.5], options=asdict(Options()), private_state_restarts=2)
    assert "lost their private state" in Page(write_run_report(tmp_path)).text


def test_a_table_is_compared_as_it_is_run_and_the_modelled_class_is_named(command, tmp_path):
    towns, labels = ["north", "south", "west"], ["ill", "well", "well", "dead", "ill"]
    rows = [
        f"{'' if i % 9 == 0 else i % 7},{towns[i % 3]},{i % 4},{labels[i % 5]}" for i in range(60)
    ]
    (tmp_path / "rows.csv").write_text("\n".join(["dose,town,ward,state", *rows]))
    problem = "--data rows.csv --label state --clients 3 --l2 0.1 --method lbfgs --rounds 40"
    losses = []
    for read in ("", "--missing mean", "--categorical ward", "--positive dead"):
        options = f"{problem} --positive ill {read}"
        command(f"compare {options} --out compared --no-report")
        (row,) = csv_rows(tmp_path / "compared/results.csv")
        assert float(row["final_gap"]) < 1e-9
        losses.append(float(row["optimum"]))
    assert len(set(losses)) == 4

    said = command(f"run {options} --transport inprocess --out run")
    page = Page(tmp_path / "run/report.html")
    for text in (said, page.text):
        assert f"the probability of {summary(tmp_path / 'run')['modelled_class']}" in text
    command(page.code.removeprefix("canita ") + " --out again")
    assert summary(tmp_path / "again")["loss"] == pytest.approx(losses[-1], abs=1e-9)
