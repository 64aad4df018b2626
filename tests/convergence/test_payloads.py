"""What the evidence shows of a site's cells, and what both ends do with bad messages."""

import re

import numpy as np
import pytest

from canita_client.convergence import evidence
from canita_common.errors import ProtocolError
from canita_common.stubs import convergence_pb2 as pb
from tests.convergence.exchange import Sites
from tests.convergence.tables import OBJECTIVES, patients


def doubles_in(payload):
    """Whatever could be read as a double, at any offset."""
    runs = (payload[start:][: (len(payload) - start) // 8 * 8] for start in range(8))
    return np.concatenate([np.frombuffer(run, "<f8") for run in runs])


@pytest.mark.parametrize("loss", ["logistic", "squared", "softmax", "own:Huber"])
def test_no_cell_is_in_a_payload_or_the_advice(loss):
    random, sizes = np.random.default_rng(0), [1, 2, 3, 31]
    X = random.uniform(1, 2, (37, 5)) * [1, 1e9, 1e-3, 1e5, 1e3]
    X[:, 3] = 123456.789  # A constant.
    X[:25, 4] = 7654.321  # The median of most sites.
    y = np.arange(37) % (3 if loss == "softmax" else 2)
    sites = Sites(X, y, sizes, OBJECTIVES.get(loss), loss=loss, intercept=True)
    done = sites.exchange(np.full(sites.problem.dimension, 1e-10), spent=1e9)
    numbers = np.abs(doubles_in(b"".join(done.payloads[0])))
    assert np.isclose(numbers[np.isfinite(numbers)], 122880).any()  # The constant, to five bits.
    with np.errstate(all="ignore"):
        assert not np.isclose(numbers[:, None], X.ravel(), rtol=1e-6, atol=0).any()
    figures = re.findall(r"\d[\d.]*", re.sub(r"olumn \d|e-?\d+", "", done.verdict.advice))
    assert figures
    assert all(figure.strip("0.") == "1" for figure in figures)  # Only powers of ten.
    factors = [pb.Evidence.FromString(payload).block.factor for payload in done.payloads[0]]
    assert [bool(factor) for factor in factors] == [loss == "softmax"] * 2 + [True] * 2


def test_clients_of_one_row_can_still_show_convergence():
    X = np.random.default_rng(0).normal(size=(12, 3)) + np.array([0, 1e6, 0])
    y = np.sin(np.arange(12))
    x = np.linalg.lstsq(np.column_stack([X, np.ones(12)]), y, rcond=1e-15)[0]
    sites = Sites(X, y, [1] * 12, loss="squared", intercept=True)
    assert sites.exchange(x).verdict.converged
    assert not sites.exchange(x + np.array([0, 0.3, 0, -0.3e6])).verdict.converged


def test_a_payload_does_not_depend_on_the_clients_beside_it():
    X, y = patients()
    x, together = np.array([0.01, -0.02, 0.5]), Sites(X, y, [120, 80])
    request = together.check(x, spent=1e9).request
    (alone,) = evidence(Sites(X[120:], y[120:], [80]).problem, x, request)
    assert evidence(together.problem, x, request)[1] == alone


def test_a_damaged_payload_is_refused_or_judged():
    random, x = np.random.default_rng(0), np.array([0.01, -0.02, 0.5])
    sites = Sites(*patients(), [198, 2])
    payloads, refused = sites.exchange(x, spent=1e9).payloads[0], 0
    for trial in range(150):
        check, damaged = sites.check(x, spent=1e9), bytearray(payloads[trial % 2])
        damaged[random.integers(len(damaged))] = random.choice([0, 127, 255, random.integers(256)])
        try:
            check.validate(bytes(damaged))
        except ProtocolError:
            refused += 1
        else:
            verdict = check.judge([bytes(damaged), payloads[1 - trial % 2]])
            assert verdict.converged or verdict.advice
    assert 0 < refused < 150


@pytest.mark.parametrize(
    "fault", [{"step": 0}, {"total_rows": 0}, {"block": [3]}, {"block": [1, 1]}]
)
def test_an_impossible_request_is_refused(fault):
    request = pb.EvidenceRequest(**{"step": 1, "total_rows": 200, **fault}).SerializeToString()
    with pytest.raises(ProtocolError, match="impossible"):
        evidence(Sites(*patients(), [200]).problem, np.zeros(3), request)
