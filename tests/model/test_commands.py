"""`canita predict` and `canita evaluate`, and clients that each bring their own table."""

import csv
import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

from canita.local import run_local
from canita.model.predictions import write_predictions
from canita_client.data import ReadOptions, load
from canita_common.errors import InputError
from canita_common.shape import Shape
from canita_server.options import Options
from canita_server.storage import model_file

ROWS = "id,x,y\np,2,Übel\nq,-1,gut\nr,1,gut\n"


@pytest.fixture
def folder(canita):
    shape = Shape("named", 1, names=("x",), classes=("gut", "übel"), label_name="y")
    model = model_file.StoredModel(np.array([math.log(3)]), np.zeros(()), "logistic", shape)
    model_file.save(model, canita.folder / "model.npz")
    (canita.folder / "rows.csv").write_text(ROWS, "utf-8")
    return canita.folder


def test_predict(canita, folder):
    printed = canita("predict", ".", "--data", "rows.csv", "--ignore", "id")
    header, *rows = csv.reader(printed.splitlines())
    assert header == ["prediction", "probability_gut", "probability_übel"]
    assert [row[0] for row in rows] == ["übel", "gut", "übel"]
    chances = np.array([row[1:] for row in rows], dtype=float)
    assert chances == pytest.approx(np.array([[0.1, 0.9], [0.75, 0.25], [0.25, 0.75]]))

    log = canita("predict", "model.npz", "--data", "rows.csv", "--out", "new/out.csv")
    assert "1 column never seen in training" in log
    assert (folder / "new/out.csv").read_text("utf-8") == "\ufeff" + printed


def test_predict_does_not_overwrite_its_input(canita, folder):
    log = canita("predict", ".", "--data", "rows.csv", "--out", folder / "rows.csv", status=2)
    assert "would overwrite" in log
    assert (folder / "rows.csv").read_text("utf-8") == ROWS


def test_predict_writes_a_row_for_a_blank_row(canita, folder):
    (folder / "rows.csv").write_text("id,x\np,2\n,\nq,-1\n")
    log = canita("predict", ".", "--data", "rows.csv", "--out", "out.csv")
    assert "Wrote 2 predictions and 1 empty row" in log
    _, first, blank, last = (folder / "out.csv").read_text("utf-8").splitlines()
    assert (first[:5], blank, last[:4]) == ("übel,", ",,", "gut,")


def test_predict_keeps_the_permissions_of_its_file(canita, folder):
    (folder / "out.csv").touch(0o600)
    canita("predict", ".", "--data", "rows.csv", "--out", "out.csv")
    assert (folder / "out.csv").stat().st_mode & 0o777 == 0o600
    assert "probability_gut" in (folder / "out.csv").read_text("utf-8")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["predict", "evaluate"])
def test_standard_output_on_a_full_disk(canita, folder, command):
    redirect = ("sh", "-c", 'exec "$@" > /dev/full', "sh")
    log = canita(command, ".", "--data", "rows.csv", "--ignore", "id", prefix=redirect, status=1)
    (line,) = log.splitlines()
    assert "cannot write to standard output: No space left on device" in line


def test_evaluate(canita, folder):
    command = ("evaluate", ".", "--data", "rows.csv", "--ignore", "id")
    expected = {"rows": 3, "loss": -math.log(0.9 * 0.75 * 0.25) / 3, "accuracy": 2 / 3, "auc": 1}
    assert json.loads(canita(*command, "--json")) == pytest.approx(expected)
    assert "accuracy  0.666667\n" in canita(*command)


def written(scores, classes):
    text = io.StringIO()
    write_predictions(text, np.array(scores), classes)
    return text.getvalue().splitlines()


def test_numbers_are_written_as_the_user_wrote_them():
    assert [row.split(",")[0] for row in written([-1.0, 1.0], (-1.0, 1.0))[1:]] == ["-1", "1"]
    assert written([-0.1, 1 / 3], ()) == ["prediction", "-0.1", "0.3333333333333333"]
    assert written([1.0], (False, True))[1].startswith("True,")
    assert written([1.0, np.nan], ()) == ["prediction", "1.0", '""']


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "label", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "a;=1", "a\t=1", "＝1"]
)
def test_no_label_becomes_a_formula(label, delimiter):
    rows = list(csv.reader(written([1.0], ("plain", label)), delimiter=delimiter))
    assert label[-1] in "".join(rows[1])
    assert not any(cell.strip().startswith(tuple("=+-@＝")) for row in rows for cell in row)


def train(tmp_path, *tables, loss="logistic"):
    data = []
    for name, table in zip(("north", "south", "west"), tables, strict=False):
        (tmp_path / name).write_text(table)
        data.append(load(str(tmp_path / name), ReadOptions("y")))
    options = Options(clients=len(data), rounds=10, loss=loss)
    return run_local(options, data, transport="inprocess").model


def test_columns_and_labels_are_matched_across_clients(tmp_path):
    north = "a,b,y\n1,2,yes\n3,0,no\n"
    tidy = train(tmp_path, north, "a,b,y\n0.5,7,yes\n", "a,b,y\n2,1,no\n")
    mixed = train(tmp_path, north, "Y;B ;A\nYES;7;0,5\n", "b\ty\ta\n1\t No\t2\n")
    assert tidy.coef.all()
    assert mixed.coef.tobytes() == tidy.coef.tobytes()
    assert mixed.shape == tidy.shape


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("a,b,y\n1,2,yes\n", "single class"),
        ("a,b,y\n1,2,no\n1,2,maybe\n", "softmax"),
        ("a,b,y\n1,2,0\n", "some labels are words .*north.* and some are numbers .*south"),
    ],
)
def test_labels_that_cannot_be_trained_on(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        train(tmp_path, "a,b,y\n1,2,yes\n", second)


@pytest.mark.slow
def test_a_missing_or_extra_column_is_reported_with_its_client(canita):
    server = canita.server("--clients", 3, "--out", "run")
    clients = []
    for name, header in {"north": "a,b,y", "south": "b,a,y", "west": "a,c,y"}.items():
        (canita.folder / f"{name}.csv").write_text(f"{header}\n1,2,0\n3,4,1\n")
        clients.append(canita.client(server.address, "--data", f"{name}.csv", "--label", "y"))
    log = server.finish(2)
    assert "client west.csv lacks column 'b'" in log
    assert "client west.csv has the extra column 'c'" in log
    assert "west.csv lacks column 'b'" in clients[2].finish(2)
