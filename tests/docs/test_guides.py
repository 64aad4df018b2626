"""The guides' commands and snippets, taken from their pages and run as a reader would run them."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from openpyxl import load_workbook
from sklearn.linear_model import LogisticRegression

from tests.docs.pages import ROOT, blocks, read
from tests.support.processes import summary


def table(name, encoding="utf-8", delimiter=",", skip=0):
    lines = Path(name).read_text(encoding).lower().splitlines()[skip:]
    return list(csv.DictReader(lines, delimiter=delimiter))


def workbook(name):
    header, *rows = load_workbook(name).active.values
    return [dict(zip(header, (str(cell).lower() for cell in row), strict=True)) for row in rows]


def complete(rows):
    return [row for row in rows if row["weight"] != "na"]


def terms(rows):
    numbers = [[float(row[name].replace(",", ".")) for name in ("age", "weight")] for row in rows]
    levels = [("smoker", "yes"), ("work", "farm"), ("work", "office")]
    return np.hstack([numbers, [[row[name] == level for name, level in levels] for row in rows]])


def test_train_across_sites(follow):
    printed = re.sub(r"(?m)^\d\d:.*", "", follow("sites")["evaluate"]).split()  # Without the log.
    assert summary("runs/clinics")["converged"]
    shown = blocks("guides/sites.md", "text")[0].split()
    assert (printed[:8:2], printed[8:]) == (shown[:8:2], shown[8:])
    assert np.array(printed[1:8:2], float) == pytest.approx(np.array(shown[1:8:2], float), abs=1e-4)
    python = {}
    exec(blocks("guides/sites.md", "python")[0], python)

    # The same problem, from an independent reading of the pooled rows.
    rows = complete(table("north.csv") + table("south.csv", "cp1252", ";", 2))
    rows += complete(workbook("west.xlsx"))
    pooled = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10)
    pooled.fit(terms(rows), [row["outcome"] == "ill" for row in rows])
    assert python["model"].coef == pytest.approx(pooled.coef_[0], rel=1e-4)

    new, predictions = table("new.csv"), table("predictions.csv")
    assert [row["id"] for row in predictions] == [row["id"] for row in new]
    made = [row for row in predictions if row["prediction"]]
    assert len(made) < len(new)
    ill = pooled.predict_proba(terms(complete(new)))[:, 1]
    assert [row["prediction"] for row in made] == np.where(ill > 0.5, "ill", "well").tolist()
    assert [float(row["probability_ill"]) for row in made] == pytest.approx(ill, abs=1e-4)


def test_four_hospitals(canita, table_file):
    (command,) = blocks("guides/sites.md", "shell")
    words = command.replace("\\", "").split()[1:]
    for name in (word for word in words if word.endswith(".data")):
        shutil.copy(table_file(name), canita.folder)
    printed = canita(*words, "--no-report", "--transport", "inprocess")
    assert blocks("guides/sites.md", "text")[1].rstrip() in printed


def test_try_your_own_method(follow):
    follow("own-method")
    (results,) = Path("runs").glob("*/results.csv")
    own, gd = table(results)
    assert (own["method"], gd["method"]) == ("my_method:errorfeedback", "gd")
    assert float(own["message_bytes_up"]) < float(gd["message_bytes_up"]) / 2


def test_the_method_in_the_guide_is_the_example_and_passes_its_check(tmp_path):
    method, check = blocks("guides/own-method.md", "python")
    assert (ROOT / "examples" / "my_method.py").read_text("utf-8").endswith(method)
    assert "check_method(" in check
    run_script(method + check, tmp_path)


@pytest.mark.slow
def test_compare_methods(follow):
    printed = follow("compare")
    rows = table("runs/grid/results.csv")
    assert [row["method"] for row in rows] == ["canita", "diana", "lbfgs"]
    assert all(row["reached"] == row["seeds"] for row in rows)
    assert list(Path("runs/grid/figures").glob("*.pdf"))
    assert "Finished after 10 rounds" in printed["run"]


def test_deploy(follow):
    follow("deploy")
    run = summary("runs/sites")
    assert (run["status"], run["rounds"], run["connections"]) == ("finished", 100, 2)
    secrets = re.findall(r"certs/\S+\.pem", read(ROOT / "deploy/kubernetes/kustomization.yaml"))
    assert secrets
    assert all(Path("deploy/kubernetes", name).exists() for name in secrets)


def test_the_python_page_prints_what_it_says_without_a_main_guard(tmp_path):
    code = "".join(blocks("reference/python.md", "python"))
    assert 'transport="grpc"' in code
    promised = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert run_script('print("started")\n' + code, tmp_path).splitlines() == ["started", *promised]


def run_script(code, folder):
    (folder / "script.py").write_text(code, "utf-8")
    command = [sys.executable, "-W", "error", "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout
