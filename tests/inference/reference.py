"""What the table must say, from the pooled rows, by statsmodels and a linear program."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize

FAMILIES = {
    "logistic": sm.families.Binomial,
    "squared": sm.families.Gaussian,
    "poisson": sm.families.Poisson,
}


def separated_rows(Z, y, loss):
    """Those that some direction fits ever better, while it fits no row worse."""
    signs = {"logistic": 2.0 * y - 1, "poisson": -1.0 * (y == 0), "squared": 0.0 * y}[loss]
    free, d = np.flatnonzero(signs), Z.shape[1]
    found = np.zeros(len(y), bool)
    while len(rest := free[~found[free]]):
        margins = signs[:, None] * Z
        best = optimize.linprog(
            -margins[rest].sum(axis=0),
            A_ub=-margins[rest],
            b_ub=np.zeros(len(rest)),
            A_eq=Z[signs == 0],
            b_eq=np.zeros((signs == 0).sum()),
            bounds=[(-1, 1)] * d,
        )
        if not (new := margins[rest] @ best.x > 1e-7).any():
            break
        found[rest[new]] = True
    return found


def pooled_fit(X, y, loss="logistic", weights=None, offset=None):
    """With an intercept, which is first. A term that the rows do not determine has NaN."""
    X, y = np.asarray(X, float), np.asarray(y, float)
    centres, spreads = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    Z = np.column_stack([np.ones(len(y)), (X - centres) / spreads])
    to_units = np.diag([1, *1 / spreads])
    to_units[0, 1:] = -centres / spreads
    live = ~separated_rows(Z, y, loss)
    if not live.any():
        return SimpleNamespace(estimate=(empty := np.full(len(Z.T), np.nan)), std_error=empty)
    basis = linalg.orth(Z[live].T @ Z[live], rcond=1e-12)
    outside = np.linalg.norm(to_units - to_units @ basis @ basis.T, axis=1)
    undetermined = np.where(outside > 1e-9 * np.linalg.norm(to_units, axis=1), np.nan, 0)
    weights, offset = (None if each is None else each[live] for each in (weights, offset))
    model = sm.GLM(y[live], Z[live] @ basis, FAMILIES[loss](), offset, freq_weights=weights)
    with warnings.catch_warnings(action="ignore"):
        fitted = model.fit(tol=1e-13, use_t=loss == "squared")
        terms = fitted.t_test(to_units @ basis)
        low, high = terms.conf_int().T
        return SimpleNamespace(
            estimate=terms.effect + undetermined,
            std_error=terms.sd + undetermined,
            p_value=terms.pvalue + undetermined,
            ci_low=low + undetermined,
            ci_high=high + undetermined,
            deviance=fitted.deviance,
            aic=fitted.aic if live.all() else None,
        )


def assert_same_table(table, expected):
    """`table` is a summary's."""
    got = {
        key: np.array([term[key] for term in table["terms"]], float)
        for key in ("estimate", "std_error", "statistic", "p_value", "ci_low", "ci_high")
    }
    valid, errors = np.isfinite(expected.std_error), expected.std_error
    notes = [term["note"] for term in table["terms"]]
    assert [not note for note in notes] == valid.tolist(), (notes, table["remarks"])
    assert "not converged" not in "".join(notes), table["remarks"]
    assert np.isfinite(got["std_error"]).tolist() == valid.tolist()
    assert np.isfinite(got["p_value"]).tolist() == valid.tolist()
    if not valid.any():
        return
    assert (np.abs(got["estimate"] - expected.estimate) / errors)[valid].max() < 1e-4
    assert np.abs(got["std_error"] / errors - 1)[valid].max() < 1e-4
    assert got["statistic"][valid] == pytest.approx((got["estimate"] / got["std_error"])[valid])
    assert np.abs(got["p_value"] - expected.p_value)[valid].max() < 1e-4
    for end in ("ci_low", "ci_high"):
        assert (np.abs(got[end] - getattr(expected, end)) / errors)[valid].max() < 3e-4
    assert table["deviance"] == pytest.approx(expected.deviance, rel=1e-8, abs=1e-6)
    if expected.aic is not None:
        assert table["aic"] == pytest.approx(expected.aic, rel=1e-8, abs=1e-6)
