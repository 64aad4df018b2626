"""A program written against a release gets the same models, losses and bytes today."""

import json

import numpy as np
import pytest

from tests.release.agreement import (
    MESSAGES,
    assert_includes,
    assert_same_history,
    assert_same_summary,
)
from tests.release.versions import COMPRESSING, METHODS

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

FOR_ALL = [
    {},
    {"loss": "softmax"},
    {"loss": "squared", "intercept": False, "form": "sparse"},
    {"form": "sites", "clients": 3},
    {"features": 300, "partition": "dirichlet:0.5", "seed": 7},
    {"step_scale": 0.5, "smoothness": 20},
    {"rounds": 0},
    {"rounds": 1},
    {"rounds": 400, "tol": 1e-2},
    {"rounds": 400, "target_loss": 0.6},
]
FOR_COMPRESSING = [
    {"participation": 0.5},
    {"participation": 0.3, "loss": "softmax", "compressor": "randk"},
    *({"compressor": spec} for spec in ("identity", "natural", "randk:3", "quant:2:inf")),
    {"omega": 5},
    {"own": True},
]


def assert_same_results(release, today, cases):
    old, new = (version.program("call_fit.py", json.dumps(cases)) for version in (release, today))
    for case, was, now in zip(map(str, cases), old, new, strict=True):
        assert (was.get("error"), now.get("error")) == (None, None), case
        assert_same_history(was["history"], now["history"], case)
        assert_includes(was["model"], now["model"], case)
        assert_same_summary(was["summary"], now["summary"], case)
        for column in MESSAGES:
            per_round = [np.diff(each["history"][column][:-1]).tolist() for each in (was, now)]
            assert per_round[1] == per_round[0], f"{case}: {column}"


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_same_bits_losses_and_bytes(release, today, method):
    base = {
        "method": method,
        "clients": 5,
        "workers": 2,
        "rounds": 60,
        "l2": 1e-3,
        "intercept": True,
    }
    cases = FOR_ALL + FOR_COMPRESSING * (method in COMPRESSING)
    assert_same_results(release, today, [base | case for case in cases])


def test_fit_has_the_same_defaults_and_the_same_result_over_grpc(release, today):
    assert_same_results(release, today, [{}, {"transport": "grpc", "workers": 2, "rounds": 30}])


def test_fit_raises_the_same_kinds_of_error(release, today):
    cases = json.dumps([{"method": "unknown"}, {"loss": "squared", "step_scale": 1e6}])
    old, new = (version.program("call_fit.py", cases) for version in (release, today))
    assert new == old == [{"error": ["InputError", "ValueError"]}, {"error": ["RunError"]}]
