"""Public tables, as they are saved. The expected losses are those of statsmodels."""

import pytest

import canita
from canita.local import run_local
from canita_client.data import ReadOptions, load
from canita_server.options import Options, automatic

HEART = [f"heart-{place}.data" for place in ("cleveland", "hungarian", "switzerland", "va")]
COHORTS = [f"CNSIM{number}.csv" for number in (1, 2, 3)]
ILL = {"label": 14, "positive": "1,2,3,4"}
DIABETES = {"label": "DIS_DIAB", "ignore": "DIS_CVA", "categorical": "PM_BMI_CATEGORICAL"}


def train(paths, **read):
    parts = [load(str(path), ReadOptions(**read)) for path in paths]
    return run_local(Options(clients=len(parts), **automatic({})), parts, transport="inprocess")


@pytest.mark.parametrize(
    ("files", "read", "rows", "terms", "loss"),
    [
        (["bank.csv"], {"label": "y"}, 4521, 43, 0.2403949729),
        (HEART, ILL | {"ignore": "11,12,13"}, 740, 11, 0.4303169765),
        (HEART, ILL | {"missing": "mean"}, 920, 14, 0.4056941717),
        (COHORTS, DIABETES, 7371, 11, 0.0613461578),
    ],
    ids=["bank", "heart", "heart with means", "cohorts"],
)
def test_the_fit_is_that_of_the_pooled_rows(table_file, files, read, rows, terms, loss):
    summary = train(map(table_file, files), **read).summary
    assert sum(site["rows"] for site in summary["participants"]) == rows
    assert (summary["dimension"], summary["converged"]) == (terms, True)
    assert summary["loss"] == pytest.approx(loss, abs=1e-9)


@pytest.mark.slow
def test_adult_trains_and_its_test_file_is_scored(table_file):
    outcome = train([table_file("adult-train.csv")], label=15)
    assert outcome.summary["loss"] == pytest.approx(0.3230185694, abs=1e-8)
    model, test = canita.Model(outcome.model), table_file("adult-test.csv")
    with pytest.raises(canita.InputError, match="--positive"):
        model.evaluate(test)
    scores = model.evaluate(test, positive=">50K.")
    assert (scores["rows"], round(scores["accuracy"], 2)) == (15_060, 0.85)
    assert len(model.predict(test)) == 16_281
