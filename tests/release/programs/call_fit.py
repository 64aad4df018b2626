"""Call `canita.fit` with each of a JSON list of keyword sets, and write all that it returns.

Three keywords are this program's own: `features`, `form` (how the rows are passed) and `own` (use
an objective and a compressor of the user's).
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

import canita


class LogCosh(canita.Objective):
    def value(self, x, features, labels):
        residuals = features @ x - labels
        return np.mean(np.logaddexp(residuals, -residuals))

    def gradient(self, x, features, labels):
        return features.T @ np.tanh(features @ x - labels) / len(labels)

    def smoothness(self, features, labels):
        return (features.toarray() ** 2).sum() / len(labels)


class EverySecond(canita.Compressor):
    def omega(self, d):
        return 1

    def encode(self, x, rng):
        return x[rng.integers(2) :: 2].astype("<f8").tobytes()

    def decode(self, payload, d, rng):
        x = np.zeros(d)
        x[rng.integers(2) :: 2] = 2 * np.frombuffer(payload, "<f8")
        return x


def rows_for(loss, features):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((160, features)) * rng.uniform(0.5, 3, features)
    X *= rng.random(X.shape) < 0.7
    X[:, 0] += 4
    score = X[:, 1] - X[:, 2] + rng.standard_normal(len(X))
    words = np.where(score > 0, "yes", "no")
    return X, {"logistic": words, "softmax": np.digitize(score, [-1, 1])}.get(loss, score)


def call(features=9, form="array", own=False, **keywords):
    if own:
        keywords |= {"loss": LogCosh(), "compressor": EverySecond()}
    X, y = rows_for(keywords.get("loss", "logistic"), features)
    sites = [(X[part], y[part]) for part in (slice(20), slice(20, 90), slice(90, None))]
    data = {"array": (X, y), "sparse": (csr_array(X), y), "sites": (sites,)}[form]
    try:
        result = canita.fit(*data, **keywords)
    except canita.CanitaError as error:
        kinds = (canita.InputError, canita.RunError, ValueError)
        return {"error": [kind.__name__ for kind in kinds if isinstance(error, kind)]}
    model = result.model
    return {
        "history": {name: column.tolist() for name, column in result.history.items()},
        "summary": result.summary,
        "model": {
            "bits": np.append(model.coef, model.intercept).tobytes().hex(),
            "shape": model.coef.shape,
            "classes": None if model.classes is None else model.classes.tolist(),
            "predict": model.predict(X).tolist(),
            "predict_proba": None if model.classes is None else model.predict_proba(X).tolist(),
            **({} if own else model.evaluate(X, y)),
        },
    }


if __name__ == "__main__":
    result, cases = sys.argv[1:]
    Path(result).write_text(json.dumps([call(**case) for case in json.loads(cases)]))
