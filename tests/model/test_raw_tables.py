"""A model keeps its encoding, and so takes files and data frames as they are."""

import csv
import io
import json
import logging
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow
import pytest
from scipy.special import expit

import canita
from tests.support.patients import patients, pooled_fit

ROWS = patients(0, 120)
X, Y = ROWS.drop(columns="ill"), ROWS["ill"]
NEW = pd.DataFrame(
    {
        "smoker": ["yes", "No", "No", None],
        "id": ["007", "=1+1", "x,y", "-5"],
        "region": ["NORTH", "abroad", "south", "east"],
        "age": [50, 60, None, 70],
    }
)


def fit(X=X, y=Y, **options):
    return canita.fit(X, y, **{"auto": True, "clients": 2, **options})


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("canita.api.fit.write_run_report", lambda folder: None)
        fit(out=folder)
    return folder


def test_a_frame_with_text_gives_the_pooled_fit(trained):
    model, (estimates, loss) = canita.load(trained), pooled_fit(ROWS)
    found = dict(zip(model.feature_names, model.coef, strict=True), intercept=model.intercept)
    assert found == pytest.approx(estimates, abs=1e-5)
    assert model.evaluate(ROWS)["loss"] == pytest.approx(loss, abs=1e-12)
    assert model.modelled_class == "ill = 1"


@pytest.mark.parametrize("form", ["pandas", "categorical", "arrow", "csv", "parquet", "xlsx"])
def test_new_rows_keep_their_places_and_an_unseen_level_is_said(trained, tmp_path, caplog, form):
    data = path = tmp_path / f"new.{form}"
    if form in ("csv", "parquet", "xlsx"):
        getattr(NEW, f"to_{form}".replace("xlsx", "excel"))(path, index=False)
    else:
        data = NEW if form == "pandas" else NEW.astype({"region": "category", "smoker": "category"})
        data = pyarrow.Table.from_pandas(data) if form == "arrow" else data
    b = pooled_fit(ROWS)[0]
    scores = [50 * b["age"] + b["region[north]"] + b["smoker[Yes]"], 60 * b["age"], np.nan, np.nan]
    chances = canita.load(trained).predict_proba(data)[:, 1]
    assert chances == pytest.approx(expit(b["intercept"] + np.array(scores)), 1e-4, nan_ok=True)
    assert "in 1 row: 'abroad'. Scored as the reference level, 'east'" in caplog.text
    assert "leaving the prediction empty in 2 of 4 rows" in caplog.text


@pytest.mark.parametrize("kind", [int, bool])
def test_numbers_where_the_model_had_text_are_refused(trained, kind):
    with pytest.raises(canita.InputError, match="column 'smoker' holds numbers"):
        canita.load(trained).predict(X.assign(smoker=Y.astype(kind)))


def test_kept_columns_stay_text(trained, command, tmp_path, caplog):
    (tmp_path / "new.csv").write_text(NEW.to_csv(index=False) + ",,,\n")
    rows = list(csv.reader(io.StringIO(command("predict --data new.csv --keep id,age", trained))))
    assert [row[0] for row in rows] == ["id", "007", "'=1+1", "x,y", "-5", ""]
    assert rows[0][1:3] == ["age", "prediction"]
    assert [bool(row[2]) for row in rows[1:]] == [True, True, False, False, False]
    assert "left out of the scores" not in caplog.text


def test_a_model_remembers_its_means(command, tmp_path):
    ROWS.assign(age=ROWS["age"][3:]).to_csv(tmp_path / "rows.csv", index=False)
    command("run --auto --clients 3 --data rows.csv --label ill --missing mean")
    model, row = canita.load("run"), NEW[2:3]
    filled = row.assign(age=ROWS["age"][3:].mean())
    assert model.predict_proba(row) == pytest.approx(model.predict_proba(filled))
    assert model.predict(row, missing="drop").tolist() == [None]


def test_only_a_model_with_categories_has_the_newer_format(trained, command, tmp_path):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    command("run --rounds 1 --data rows.csv --label ill --ignore region,smoker --missing mean")
    for folder, version in ((trained, 2), (tmp_path / "run", 1)):
        with np.load(folder / "model.npz") as stored:
            assert stored["format_version"] == version
            assert len(stored["feature_names"]) == len(stored["coef"])


def test_a_model_remembers_the_positions_of_label_and_ids(command, tmp_path):
    rows = ROWS[["age", "ill", "region", "smoker"]]
    rows.to_csv(tmp_path / "rows.csv", header=False)
    command("run --auto --clients 2 --data rows.csv --label 3 --ignore 1")
    assert canita.load("run").feature_names[:2] == ("column 2", "column 4[north]")
    loss = json.loads(command("evaluate run --data rows.csv --json"))["loss"]
    assert loss == pytest.approx(pooled_fit(ROWS)[1], abs=1e-12)
    X.to_csv(tmp_path / "bare.csv", header=False, index=False)
    assert command("predict run --data bare.csv") == command("predict run --data rows.csv")


def test_the_event_decides_the_sign_and_predictions_keep_the_labels():
    words = Y.map({0: "control", 1: "case"})
    plain, chosen = fit(y=words).model, fit(y=words, positive="case").model
    assert (plain.modelled_class, chosen.modelled_class) == ("ill = control", "ill = case")
    assert chosen.coef == pytest.approx(-plain.coef, abs=1e-5)
    assert chosen.predict(X).tolist() == plain.predict(X).tolist()
    scores = pytest.approx(plain.evaluate(X, words))
    assert chosen.evaluate(X, words) == scores
    assert chosen.evaluate(X, words + ".", positive="case.") == scores
    with pytest.raises(canita.InputError, match="Name this file's event with --positive"):
        chosen.evaluate(X, words + ".")
    with pytest.raises(canita.InputError, match="gives the probability of ill = control"):
        plain.evaluate(X, words + ".", positive="case.")


def test_several_grades_count_as_one_event():
    grades = Y * (1 + Y.index % 3)
    model = fit(y=grades, positive=[1, 2, 3]).model
    assert model.classes.tolist() == [0, 1]
    assert model.evaluate(X, grades)["loss"] == pytest.approx(pooled_fit(ROWS)[1], abs=1e-12)


def test_a_row_without_a_label_is_dropped_from_frames_too():
    result = fit(y=Y.where(Y.index > 4))
    assert result.summary["loss"] == pytest.approx(pooled_fit(ROWS[5:])[1], abs=1e-12)


def test_clients_that_the_server_drops_end_the_fit_at_once(caplog):
    with pytest.raises(canita.RunError, match="the server refused the clients"):
        fit(y=Y.rename("y" * 2000))
    assert "name is over the limit" in caplog.text


def test_fractions_in_a_frame_are_numbers():
    thirds = X.assign(age=[Fraction(age % 9, 3) for age in X["age"].astype(int)])
    assert fit(thirds).model.coef.tolist() == fit(thirds.astype({"age": float})).model.coef.tolist()


def test_frames_without_names_match_their_categories_by_label():
    frame = X.set_axis([5, 6, 7], axis=1)
    model = fit(frame).model
    assert model.predict_proba(frame[[7, 5, 6]]).tolist() == model.predict_proba(frame).tolist()


def test_auto_says_what_it_chose_and_given_options_hold(command, tmp_path, caplog):
    ROWS.to_csv(tmp_path / "rows.csv", index=False)
    with caplog.at_level(logging.INFO, "canita"):
        command("run --auto --method canita --rounds 3 --data rows.csv --label ill")
    assert "--auto chose --intercept --standard-errors --tol 1e-09" in caplog.text
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["method"], summary["rounds"], summary["intercept"]) == ("canita", 3, True)
    options = fit(intercept=False, rounds=1000).summary["options"]
    assert (options["method"], options["intercept"]) == ("canita-auto", False)
    assert options["rounds"] == 1000


def test_a_file_in_other_units_is_named(command, tmp_path):
    ROWS.to_csv(tmp_path / "years.csv", index=False)
    patients(1).eval("age = 365 * age").to_csv(tmp_path / "days.csv", index=False)
    output = command("run --auto --data years.csv --data days.csv --label ill")
    assert "column 'age' is about 1000 times larger at days.csv than at years.csv" in output


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_shards_lose_no_row_run_no_formula_and_give_the_same_model(command, tmp_path, suffix):
    rows = ROWS.replace("north", "@north").assign(age=ROWS["age"].mask(ROWS.index % 11 == 0))
    (rows.to_csv if suffix == "csv" else rows.to_excel)(tmp_path / f"rows.{suffix}", index=False)
    command(f"split rows.{suffix} --label ill --clients 2 --partition iid --out shards")
    shards = pd.concat(pd.read_csv(path) for path in (tmp_path / "shards").iterdir())
    assert (len(shards), set(shards["region"])) == (120, {"east", "'@north", "south"})
    command("run --rounds 5 --label ill --data shards/client-0.csv --data shards/client-1.csv")
    apart = canita.load((tmp_path / "run").rename(tmp_path / "apart"))
    command(f"run --rounds 5 --label ill --data rows.{suffix} --clients 2 --partition iid")
    assert apart.coef.tobytes() == canita.load("run").coef.tobytes()
