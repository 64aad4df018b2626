"""The table, test rows and a site's own copy, through the commands and the report."""

import json

import numpy as np
import pytest

import canita as package
from canita.model.site_folder import SiteFolder
from canita.report import forest, write_run_report
from canita_client.results.site_result import SiteResult
from canita_common.shape import Shape
from tests.support.patients import patients
from tests.support.processes import metrics, model_bits, summary
from tests.support.run_folders import Page


@pytest.fixture
def files(tmp_path):
    for seed, name in enumerate(("a", "b", "a-test", "b-test")):
        patients(seed, 120).to_csv(tmp_path / f"{name}.csv", index=False)


@pytest.mark.usefixtures("files")
def test_each_site_keeps_the_model_the_table_and_its_own_metrics(canita, tmp_path):
    server = canita.server("--clients", 2, "--auto", "--test-every", 10, "--out", "run")
    own = {"CANITA_TEST": "b-test.csv", "CANITA_OUT": "b"}
    sites = [
        canita.client(server.address, "--label=ill", "--data=a.csv", "--holdout=0.25", "--out=a"),
        canita.client(server.address, "--label=ill", "--data=b.csv", env=own),
    ]
    for log in [process.finish() for process in (*sites, server)]:
        assert "std error" in log
        assert "accuracy" in log
    run = summary(tmp_path / "run")
    for name, site in zip("ab", run["test_sites"], strict=True):
        assert model_bits(tmp_path / name) == model_bits(tmp_path / "run")
        tables = [(tmp_path / each / "coefficients.csv").read_text() for each in (name, "run")]
        assert tables[0] == tables[1]
        assert summary(tmp_path / name)["test"].items() <= site.items()
    expected = package.load(tmp_path / "b").evaluate(tmp_path / "b-test.csv")
    assert summary(tmp_path / "b")["test"] == pytest.approx(expected)
    assert metrics(tmp_path / "run")["test_loss"][-1] == run["test"]["loss"]
    assert "for the coefficient table" in server.log

    page = Page(write_run_report(tmp_path / "run"))
    order = ["Converged: ", "Coefficients", "Odds ratio", "b.csv", "Where the bytes went"]
    assert sorted(order, key=page.pieces.index) == order
    age = next(term for term in run["table"]["terms"] if term["term"] == "age")
    assert f"{np.exp(age['estimate']):#.4g}" in page.pieces
    assert {"forest.svg", "test-loss.svg"} <= {f.name for f in (tmp_path / "run/figures").iterdir()}


@pytest.mark.usefixtures("files")
def test_run_takes_a_test_file_for_each_site_and_resumes_its_curve(canita, tmp_path):
    run = ["run", "--no-report", "--label=ill", "--method=lbfgs", "--test-every=2", "--resume"]
    run += ["--data=a.csv", "--data=b.csv", "--test=a-test.csv", "--test=b-test.csv"]
    canita(*run, "--rounds=3", "--out=run", "--workers=2")
    canita(*run, "--rounds=7", "--out=run", "--transport=inprocess")
    scored = np.isfinite(metrics(tmp_path / "run")["test_accuracy"])
    assert np.flatnonzero(scored).tolist() == [0, 2, 4, 6, 7]
    expected = package.load(tmp_path / "run").evaluate(tmp_path / "b-test.csv")
    site = summary(tmp_path / "run")["test_sites"][1]
    assert site == pytest.approx({"rank": 1, "name": "b.csv", **expected})


def result(slope):
    return SiteResult(np.array([slope]), "squared", Shape("positional", 1), True, None, None)


def test_a_sites_folder_never_loses_another_result(tmp_path):
    for slope in (1.0, 1.0, 2.0):
        SiteFolder(tmp_path, "ann").keep(result(slope))
    assert [folder.name for folder in tmp_path.glob("earlier*")] == ["earlier-1"]
    assert [package.load(tmp_path / each).coef[0] for each in ("earlier-1", ".")] == [1, 2]
    assert json.loads((tmp_path / "summary.json").read_text())["format_version"] == 1
    with pytest.raises(package.InputError, match="a site's copy"):
        write_run_report(tmp_path)

    (tmp_path / "checkpoint.npz").touch()
    SiteFolder(tmp_path, "../ann").keep(result(3.0))
    assert [package.load(tmp_path / each).coef[0] for each in (".", "site-..-ann")] == [2, 3]
    with pytest.raises(package.InputError, match="Choose another --out"):
        SiteFolder(tmp_path / "model.npz" / "inside", "ann")


@pytest.mark.parametrize(("low", "high"), [(-0.54, 0.65), (-0.02, 0.05), (0.1, 1.5), (-3, 4)])
def test_the_forest_plot_labels_the_line_of_no_effect(low, high):
    term = {"term": "age", "ci_low": low, "estimate": (low + high) / 2, "ci_high": high}
    (axes,) = forest.draw([term], "odds ratio").figure.axes
    assert "1" in [label.get_text() for label in axes.get_xticklabels()]
