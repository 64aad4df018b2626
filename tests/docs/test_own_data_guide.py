"""The commands of docs/guides/sites.md, taken from the page and run as a reader would run them."""

import csv
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "own-data.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def table(name, encoding="utf-8", delimiter=",", skip=0):
    lines = Path(name).read_text(encoding).lower().splitlines()[skip:]
    return list(csv.DictReader(lines, delimiter=delimiter))


def features(rows):
    names = ("age", "weight", "smoker")
    return np.array([[float(row[name].replace(",", ".")) for name in names] for row in rows])


def test_the_guide(canita, monkeypatch):
    monkeypatch.chdir(canita.folder)
    script, serve, *joins, evaluate, predict = map(shlex.split, "".join(blocks("sh")).splitlines())
    runpy.run_path(str(ROOT / script[1]), run_name="__main__")

    address = serve[serve.index("--listen") + 1]
    server = canita.start(*(word.replace(address, "127.0.0.1:0") for word in serve[1:]))
    clients = [
        canita.start(*(word.replace(address, server.address) for word in join[1:]))
        for join in joins
    ]
    for process in (server, *clients):
        process.finish()
    assert Path("runs/clinics/report.html").exists()

    printed, shown = canita(*evaluate[1:]).split(), blocks("text")[0].split()
    assert printed[::2] == shown[::2]
    assert np.array(printed[1::2], float) == pytest.approx(np.array(shown[1::2], float), abs=1e-4)
    canita(*predict[1:])
    python = {}
    exec(blocks("python")[0], python)

    # The same problem, from an independent reading of the pooled rows.
    rows = table("north.csv") + table("south.csv", "cp1252", ";", 2)
    rows += table("west.csv", "utf-16", "\t")
    pooled = LogisticRegression(C=1 / (0.001 * len(rows)), solver="newton-cholesky", tol=1e-10)
    pooled.fit(features(rows), [row["outcome"] for row in rows])
    assert python["model"].coef == pytest.approx(pooled.coef_[0], rel=1e-4)
    new, predictions = features(table("new.csv")), table("predictions.csv")
    assert [row["prediction"] for row in predictions] == pooled.predict(new).tolist()
    chances = [float(row["probability_ill"]) for row in predictions]
    assert chances == pytest.approx(pooled.predict_proba(new)[:, 0], abs=1e-4)
