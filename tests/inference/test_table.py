"""The coefficient table, and each reason for leaving numbers out of it."""

import csv

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import canita
from canita_common import limits
from canita_server.inference import table as rules
from tests.inference.reference import assert_same_table, pooled_fit

RNG = np.random.default_rng(3)
X = pd.DataFrame(
    {
        "age": RNG.normal(55, 12, 150),
        "bmi": RNG.normal(26, 4, 150),
        "smoker": RNG.integers(0, 2, 150),
    }
)
SCORES = (0.05 * (X["age"] - 55) + X["smoker"] - 0.5).to_numpy()
ILL = (RNG.random(150) < 1 / (1 + np.exp(-SCORES))).astype(int)
NOISE = RNG.standard_normal(150)


def fit(rows=X, y=ILL, **given):
    return canita.fit(rows, y, **{"auto": True, "clients": 3, "rounds": 1000, **given})


def by_term(result, column):
    return dict(zip(result.coefficients["term"], result.coefficients[column], strict=True))


def assert_no_errors(result, note, remark):
    table = result.coefficients
    assert set(table["note"]) == {note}
    for column in ("std_error", "statistic", "p_value", "ci_low", "ci_high"):
        assert np.isnan(table[column]).all()
    assert table["estimate"].tolist() == [result.model.intercept, *result.model.coef]
    assert result.summary["table"]["aic"] is None
    assert remark in result.summary["table"]["remarks"][0]


@pytest.mark.parametrize(
    ("given", "remark"),
    [
        ({"weights": np.ones(150)}, None),
        ({"weights": np.full(150, 0.1)}, "the errors are those of 15 rows"),
        ({"rows": X.mask(X > 70), "missing": "mean"}, "filled in as measured"),
    ],
)
def test_the_table_says_what_its_errors_assume(given, remark):
    remarks = fit(**given).summary["table"]["remarks"]
    assert [remark in each for each in remarks] == [True] * bool(remark)


@pytest.mark.parametrize("l2", [0, 0.1])
def test_the_table_names_the_level_that_each_category_is_measured_against(l2):
    rows = X.assign(smoker=np.where(X["smoker"], "Yes", "No"), region=np.resize([*"wen"], 150))
    remarks = fit(rows, l2=l2).summary["table"]["remarks"]
    assert remarks[-1] == "Reference levels: smoker[No], region[e]."


def test_a_column_called_intercept_is_told_from_the_intercept():
    rows = X.rename(columns={"bmi": "intercept"})
    named, usual = by_term(fit(rows), "estimate"), by_term(fit(), "estimate")
    assert list(named) == ["intercept", "age", "intercept (column)", "smoker"]
    assert list(named.values()) == list(usual.values())
    assert "intercept" in by_term(fit(rows, intercept=False), "estimate")


@pytest.mark.parametrize("intercept", [True, False])
def test_least_squares_has_t_statistics(intercept):
    rows, y = X[:12], (SCORES + NOISE)[:12]
    result = fit(rows, y, loss="squared", intercept=intercept)
    expected = sm.OLS(y, sm.add_constant(rows) if intercept else rows).fit()
    table, facts = result.coefficients, result.summary["table"]
    assert table["term"].tolist() == ["intercept"] * intercept + ["age", "bmi", "smoker"]
    assert table["std_error"] == pytest.approx(expected.bse, rel=1e-6)
    assert table["p_value"] == pytest.approx(expected.pvalues, abs=1e-5)
    assert facts["degrees_of_freedom"] == expected.df_resid
    assert (facts["deviance"], facts["aic"]) == pytest.approx((expected.ssr, expected.aic))


@pytest.mark.parametrize(
    "column",
    [
        1.7e9 + 3600 * NOISE,
        1e5 * np.exp(NOISE),
        1e-9 * NOISE,
        X["age"] + 1e-4 * NOISE,
        np.where(np.arange(150) == ILL.argmax(), 99999, NOISE + ILL),
        6 * ILL + 1.6 * NOISE,
    ],
    ids=["a time", "money", "tiny", "nearly repeated", "one wild cell", "nearly separating"],
)
def test_an_awkward_column_still_has_its_error(column):
    rows = X.assign(awkward=column)
    result = fit(rows)
    assert set(result.coefficients["note"]) == {""}
    assert result.coefficients["estimate"][1:].tolist() == result.model.coef.tolist()
    assert_same_table(result.summary["table"], pooled_fit(rows, ILL))


def test_counts_in_the_millions_are_exact_though_the_loss_cannot_show_it():
    weights = 1e7 * (1 + np.arange(150) % 3)
    assert_same_table(fit(weights=weights).summary["table"], pooled_fit(X, ILL, weights=weights))


def test_aliased_terms_are_named_and_their_estimates_do_not_depend_on_the_seed():
    plain = fit()
    for seed in (0, 1):
        result = fit(X.assign(nonsmoker=1 - X["smoker"]), seed=seed)
        assert by_term(result, "note") == {
            "intercept": "aliased with nonsmoker",
            "age": "",
            "bmi": "",
            "smoker": "aliased with nonsmoker",
            "nonsmoker": "aliased with intercept, smoker",
        }
        expected = [*plain.coefficients["estimate"], np.nan]
        assert result.coefficients["estimate"] == pytest.approx(expected, abs=1e-5, nan_ok=True)
        assert result.summary["table"]["aic"] == pytest.approx(plain.summary["table"]["aic"])


def test_a_duration_is_aliased_with_its_two_times():
    start, duration = 1.7e9 + 1e6 * RNG.random(150), 100 * RNG.random(150)
    result = fit(X.assign(start=start, end=start + duration, duration=duration), rounds=300)
    assert "aliased with start, end" in by_term(result, "note")["duration"]
    assert "aliased" not in by_term(result, "note")["age"]


def test_a_separated_level_has_no_estimate():
    rows = X.assign(ward=np.where((ILL == 0) & (np.arange(150) < 9), "rare", "main"))
    result = fit(rows)
    assert by_term(result, "note")["ward[rare]"] == "no finite estimate (separation)"
    assert np.isnan(by_term(result, "estimate")["ward[rare]"])
    assert_same_table(result.summary["table"], pooled_fit(X.assign(w=rows["ward"] == "rare"), ILL))


def test_complete_separation_leaves_nothing():
    table = fit(y=X["age"] > 55).coefficients
    assert all("no finite estimate" in note for note in table["note"])
    assert np.isnan(table["p_value"]).all()


def test_a_fit_that_is_only_roughly_converged_has_no_p_values():
    loss = fit().summary["loss"]
    result = fit(target_loss=loss + 1e-4)
    assert result.converged
    assert_no_errors(result, "not converged", "without --target-loss")


def test_a_penalised_fit_has_no_p_values_and_its_curvature_stays_at_the_sites():
    result = fit(l2=0.01)
    assert_no_errors(result, "penalised", "--l2")
    assert result.summary["curvature_bytes_up"] < 3 * 30
    mean_loss = result.model.evaluate(X, ILL)["loss"]
    assert result.summary["table"]["deviance"] == pytest.approx(2 * 150 * mean_loss)


def test_least_squares_without_residuals_has_no_errors():
    assert_no_errors(fit(y=3 * X["age"] + 1, loss="squared"), "exact fit", "every row exactly")
    few = fit(X[["age", "bmi"]][:3], NOISE[:3], loss="squared", clients=1)
    assert_no_errors(few, "too few rows", "no degrees of freedom")


@pytest.mark.parametrize(
    ("given", "patch", "reason"),
    [
        ({"loss": "softmax"}, None, "not softmax"),
        ({"loss": "examples.my_objective:Huber"}, None, "not examples.my_objective:Huber"),
        ({}, (limits, "MAX_TABLE_TERMS", 3), "4 terms, over the limit of 3"),
        ({}, (rules, "_MOST_BYTES", 500), "Use fewer clients"),
    ],
)
def test_auto_trains_all_the_same_and_says_why_there_is_no_table(
    tmp_path, monkeypatch, given, patch, reason
):
    monkeypatch.setattr("canita.api.fit.write_run_report", lambda folder: None)
    if patch:
        monkeypatch.setattr(*patch)
    result = fit(out=tmp_path, rounds=200, **given)
    assert result.summary["loss"] < result.history["loss"][0]
    assert result.coefficients is None
    assert reason in result.summary["table"]["remarks"][0]
    assert result.summary["curvature_bytes_up"] == 0
    assert not (tmp_path / "coefficients.csv").exists()


def test_the_file_has_all_digits_and_no_formula_and_follows_its_run(tmp_path, monkeypatch):
    monkeypatch.setattr("canita.api.fit.write_run_report", lambda folder: None)
    rows = X.rename(columns={"bmi": "=bmi()"}).assign(twice=lambda rows: 2 * rows["=bmi()"])
    rows.loc[:3, "age"] = np.nan
    run = {"auto": False, "method": "canita-auto", "intercept": True, "out": tmp_path}
    assert fit(rows, **run).coefficients is None
    result = fit(rows, standard_errors=True, resume=True, **run)
    with (tmp_path / "coefficients.csv").open() as file:
        header, *lines = csv.reader(file)
    assert ",".join(header) == "term,estimate,std_error,statistic,p_value,ci_low,ci_high,note"
    assert [line[0] for line in lines] == ["intercept", "age", "'=bmi()", "smoker", "twice"]
    assert [float(cell) for cell in lines[1][1:7]] == [
        result.coefficients[c][1] for c in header[1:7]
    ]
    assert lines[4][1:] == [""] * 6 + ["aliased with =bmi()"]
    assert (result.summary["table"]["rows"], result.summary["table"]["dropped"]) == (146, 4)


def test_the_table_does_not_depend_on_how_clients_are_grouped():
    assert fit(workers=1).summary["table"] == fit(workers=3).summary["table"]
