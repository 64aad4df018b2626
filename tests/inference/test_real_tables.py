"""Public tables, read independently with pandas."""

import pandas as pd
import pytest

from tests.data.test_real_tables import COHORTS, HEART, ILL, train
from tests.inference.reference import assert_same_table, pooled_fit


def check(paths, frame, y, **read):
    table = train(paths, **read).summary["table"]
    complete = frame.notna().all(axis=1) & y.notna()
    rows = frame[complete]
    terms = [
        pd.get_dummies(column, drop_first=True) if column.dtype.kind == "O" else column
        for _, column in rows.items()
    ]
    assert (table["rows"], table["dropped"]) == (len(rows), len(frame) - len(rows))
    assert_same_table(table, pooled_fit(pd.concat(terms, axis=1), y[complete]))
    return {term["term"]: term for term in table["terms"]}


def joined(paths, **how):
    return pd.concat([pd.read_csv(path, **how) for path in paths], ignore_index=True)


def test_bank(table_file):
    frame = joined(paths := [table_file("bank.csv")], sep=";")
    duration = check(paths, frame, frame.pop("y") == "yes", label="y")["duration"]
    assert (duration["estimate"], duration["std_error"]) == pytest.approx(
        (0.00422522, 0.00020205), abs=1e-8
    )


def test_four_hospitals(table_file):
    ignored = [11, 12, 13]
    paths = list(map(table_file, HEART))
    frame = joined(paths, names=range(1, 15), na_values="?").drop(columns=ignored)
    check(paths, frame, frame.pop(14) > 0, ignore=ignored, **ILL)


def test_three_cohorts_with_a_separated_term(table_file):
    paths = list(map(table_file, COHORTS))
    frame = joined(paths, index_col=0).rename(columns=str.strip)
    frame["PM_BMI_CATEGORICAL"] = frame["PM_BMI_CATEGORICAL"].astype("category")
    read = {"label": "DIS_DIAB", "categorical": "PM_BMI_CATEGORICAL"}
    terms = check(paths, frame, frame.pop("DIS_DIAB"), **read)
    assert [name for name, term in terms.items() if term["note"]] == ["DIS_CVA"]


@pytest.mark.slow
def test_adult_with_aliased_and_separated_terms(table_file):
    paths = [table_file("adult-train.csv")]
    frame = joined(paths, names=range(1, 16), na_values="?", skipinitialspace=True)
    terms = check(paths, frame, frame.pop(15) == ">50K", label=15)
    assert "aliased" in terms["column 5"]["note"]
    assert "no finite estimate" in terms["column 2[Without-pay]"]["note"]
