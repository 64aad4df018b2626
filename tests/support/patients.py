"""Invented patients with text columns, and the fit on their pooled rows by other means."""

import numpy as np
import pandas as pd
from scipy.special import expit


def patients(seed, rows=80, regions=("east", "north", "south")):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.integers(30, 85, rows).astype(float),
            "region": rng.permutation(np.resize(regions, rows)),
            "smoker": rng.choice(["No", "Yes"], rows),
        }
    )
    chance = expit(0.05 * (frame["age"] - 60) + (frame["smoker"] == "Yes"))
    return frame.assign(ill=(rng.random(rows) < chance).astype(int))


def pooled_fit(*frames, fill=False):
    """Newton's method on pandas' dummies. Returns each term's estimate, and the mean loss."""
    rows = pd.concat(frames, ignore_index=True)
    rows = rows if fill else rows.dropna()
    X = pd.get_dummies(rows.drop(columns="ill"), prefix_sep="[", drop_first=True).astype(float)
    for term in X:
        X.loc[rows[term.partition("[")[0]].isna(), term] = np.nan
    X = X.fillna(X.mean()).assign(intercept=1.0)
    A, y, x = X.to_numpy(), rows["ill"].to_numpy(), np.zeros(X.shape[1])
    for _ in range(20):
        p = expit(A @ x)
        x -= np.linalg.solve(A.T * (p * (1 - p)) @ A, A.T @ (p - y))
    names = [term + "]" * ("[" in term) for term in X]
    return dict(zip(names, x, strict=True)), np.mean(np.logaddexp(0, A @ x) - y * (A @ x))
