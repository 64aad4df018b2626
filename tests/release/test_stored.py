"""What a release stored opens today: runs resume, models predict, and comparisons redraw."""

import json
import shutil

import pytest

from tests.release.agreement import (
    assert_includes,
    assert_same_run,
    lost_keys,
    read_table,
)
from tests.release.versions import COMPRESSING, METHODS
from tests.support.processes import model_bits, summary

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), pytest.mark.usefixtures("files")]

LABEL = "--label=outcome"
RUN = ["run", "--clients=4", "--workers=2", "--transport=inprocess", "--no-report", "--l2=1e-3"]
DATA = {
    "words.csv": [LABEL, "--intercept"],
    "kinds.csv": [LABEL, "--loss=softmax", "--intercept"],
    "amounts.csv": [LABEL, "--loss=squared"],
    "sparse.libsvm": [],
    "arrays.npz": [],
    "synthetic:80:6": [],
}


@pytest.mark.parametrize("method", METHODS)
def test_a_run_resumes_as_the_release_would_have_resumed_it(release, today, tmp_path, method):
    # A method can be in another phase in each of its first rounds.
    stops = [(stop, ["--data=words.csv", LABEL, "--intercept"]) for stop in (0, 1, 2, 3, 4, 9, 30)]
    stops += [(7, [f"--data={name}", *flags]) for name, flags in DATA.items()]
    if method in COMPRESSING:
        stops += [(7, ["--data=words.csv", LABEL, "--participation=0.5", "--compressor=randk:2"])]

    run = [*RUN, f"--method={method}", "--resume"]

    def lines(side, rounds=None):
        return [
            [*run, *flags, f"--out={side}/{number}", f"--rounds={rounds or stop}"]
            for number, (stop, flags) in enumerate(stops)
        ]

    release.commands(*lines("old"))
    for copy in ("new", "reopened"):
        shutil.copytree(tmp_path / "old", tmp_path / copy)
    today.commands(*lines("reopened"), *lines("new", rounds=50))
    for stored in (tmp_path / "old").iterdir():
        assert_same_run(stored, tmp_path / "reopened" / stored.name)
    release.commands(*lines("old", rounds=50))
    for resumed in (tmp_path / "old").iterdir():
        assert_same_run(resumed, tmp_path / "new" / resumed.name)


def test_a_run_of_fit_resumes(release, today, tmp_path):
    def fit(version, side, rounds):
        cases = [{"form": "sites", "out": f"{side}/sites"}, {"own": True, "out": f"{side}/own"}]
        version.program(
            "call_fit.py", json.dumps([case | {"rounds": rounds, "resume": True} for case in cases])
        )

    fit(release, "old", 5)
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    fit(release, "old", 20)
    fit(today, "new", 20)
    for name in ("sites", "own"):
        assert summary(tmp_path / "new" / name)["rounds"] == 20
        assert_same_run(tmp_path / "old" / name, tmp_path / "new" / name)


def test_models_predict_and_score_the_same(release, today):
    models = {f"model-{number}": name for number, name in enumerate(DATA)}
    release.commands(
        *(
            [*RUN, f"--data={name}", *DATA[name], "--rounds=40", f"--out={model}"]
            for model, name in models.items()
        )
    )
    uses = [[model, f"--data={name}"] for model, name in models.items()]
    uses.append(["model-0/model.npz", "--data=south.csv"])

    old, new = (v.commands(*(["predict", *use] for use in uses)) for v in (release, today))
    assert all(text.count("\n") > 70 for text in old)
    assert new == old
    old, new = (v.commands(*(["evaluate", "--json", *u] for u in uses)) for v in (release, today))
    for was, now in zip(old, new, strict=True):
        assert_includes(json.loads(was), json.loads(now))


def assert_redraws(today, folder):
    """Remove all that was drawn or tabulated, and find it there again."""
    drawn = [*folder.rglob("report.html"), *folder.rglob("figures/*")]
    tables = {path: read_table(path) for path in folder.glob("*.csv") if path.stem != "metrics"}
    assert len(drawn) > 1
    for path in [*drawn, *tables]:
        path.unlink()
    today.commands(["report", folder])
    assert [path for path in drawn if not path.exists()] == []
    for path, rows in tables.items():
        for was, now in zip(rows, read_table(path), strict=True):
            assert_includes(was, now, path.name)


def test_a_finished_and_a_diverged_run_redraw(release, today, tmp_path):
    run = ["run", "--transport=inprocess", "--data=amounts.csv", LABEL, "--loss=squared"]
    release.commands([*run, "--rounds=20", "--out=finished"])
    release.commands([*run, "--step-scale=1e3", "--out=diverged"], status=1)
    release.commands(["report", "diverged"])
    for status in ("finished", "diverged"):
        assert_redraws(today, tmp_path / status)
        assert summary(tmp_path / status)["status"] == status


def test_a_comparison_redraws_and_goes_on(release, today, tmp_path):
    compare = ["compare", "--data=words.csv", LABEL, "--clients=4", "--l2=1e-2", "--rounds=80"]
    compare += [f"--methods={','.join(METHODS)}", "--target-gap=0.01", "--jobs=1", "--out=grid"]
    folder = tmp_path / "grid"
    release.start(*compare, "--seeds=2").finish()
    manifest = json.loads((folder / "comparison.json").read_text())
    table = read_table(folder / "results.csv")
    assert {row["method"] for row in table} == set(METHODS)
    assert_redraws(today, folder)

    models = {cell: model_bits(cell) for cell in (folder / "cells").iterdir()}
    today.start(*compare, "--seeds=3", "--no-report").finish()
    assert {cell: model_bits(cell) for cell in models} == models
    assert not lost_keys(manifest, json.loads((folder / "comparison.json").read_text()))
    assert not lost_keys(table, read_table(folder / "results.csv"))


def test_a_reproduction_redraws(release, today, tmp_path, data_file):
    data_file("mushrooms")
    release.start("reproduce", "--datasets=mushrooms", "--rounds=5", "--out=paper").finish()
    assert_redraws(today, tmp_path / "paper")
