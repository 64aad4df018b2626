"""The final exchange between real clients and a real check, without a run around it."""

from dataclasses import dataclass, replace

import numpy as np

from canita_client.convergence import evidence
from canita_client.data import from_arrays
from canita_client.objective.alignment import own_shape
from canita_client.objective.problem import make_problem
from canita_server.convergence import Check, Verdict
from canita_server.options import Options


@dataclass
class Exchange:
    verdict: Verdict
    payloads: list[list[bytes]]
    """For each request, those of all clients."""


class Sites:
    def __init__(self, X, y, sizes, objective=None, weights=None, offsets=None, **options):
        data = replace(from_arrays(X, y, "the test's rows"), weights=weights, offsets=offsets)
        self.total_weight = 0 if weights is None else data.total_weight
        self.options = Options(clients=len(sizes), lr=1.0, **options)
        self.shape, self.rows = own_shape(data, self.options.loss), data.rows
        terms = {name: getattr(self.options, name) for name in ("loss", "l2", "intercept")}
        weight = len(sizes) / data.total_weight
        self.problem = make_problem(objective, data, sizes, self.shape, weight=weight, **terms)

    def loss(self, x):
        return float(self.problem.evaluate(x, values=True)[0].mean())

    def check(self, x, spent=0, names=()):
        losses = self.loss(x), self.loss(0 * x)
        return Check(
            self.options, self.shape, len(x), self.rows, *losses, x, spent, names, self.total_weight
        )

    def exchange(self, x, spent=0, names=()):
        """`spent` is the run's bytes, which decide whether a Hessian is asked for at once."""
        check, payloads = self.check(x, spent, names), []
        for _ in range(2):
            payloads.append(evidence(self.problem, x, check.request))
            for payload in payloads[-1]:
                assert len(payload) <= check.max_payload
                check.validate(payload)
            if verdict := check.judge(payloads[-1]):
                return Exchange(verdict, payloads)
        raise AssertionError("the check asked for a third exchange")


def parameters(model, intercept):
    """A fitted model as the vector that was optimised."""
    coef = np.atleast_2d(model.coef).T
    return (np.vstack([coef, model.intercept]) if intercept else coef).ravel()
