"""`canita.check_method`: the rules that a method must keep."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from canita.api.objects import Objects, assignments
from canita.local import run_local
from canita_client.data import from_arrays
from canita_common import plugins
from canita_common.arrays import Floats
from canita_common.compressors import Compressor
from canita_common.errors import CanitaError, InputError
from canita_common.extensions import Extensions, checked_method
from canita_common.methods import Method
from canita_server.compatibility import Unfit, flag
from canita_server.options import Options, check_method_name
from canita_server.results import Row

Shards = Sequence[tuple[Floats, Floats]]

_L2 = 0.1
_ROUNDS = 12
"""The length of the runs that are compared with each other."""

_KEEP_STATE = (
    "Keep all that changes in the namespaces of setup, and not in a list or dictionary on self, "
    "in the class or in a global."
)


def check_method(
    method: str | Method | type[Method],
    *,
    compressor: str | Compressor | None = None,
    param: Mapping[str, Any] | None = None,
    gap: float = 0.01,
    rounds: int = 1000,
) -> None:
    """Raise AssertionError, listing each rule that a method breaks and the fix.

    `method`, `compressor` and `param` are as in `fit`. It trains a logistic model with 8 features
    and λ = 0.1 on four unequal clients, in this process. The rules are:

    - interface: it is a `Method`, and its declarations and hooks have the right form.
    - runs: it gets through a few rounds without an error.
    - determinism: the same options give the same model, bit for bit.
    - grouping: so does a run over gRPC, with the clients on several connections.
    - resuming: so does a run that is stopped and resumed, unless it has private state.
    - reported loss: the loss of round t is that of the model which a run of t rounds gives.
    - convergence: within `rounds` rounds, f − f* falls from 0.135 to `gap`.
    - other problems: it runs with one client, one feature, zero gradients, or several classes.
    - options: each option for training is either refused, or works and changes the model.

    A pass is evidence and not proof. Raises InputError if the arguments themselves are wrong.
    """
    kinds = isinstance(gap, Real) and isinstance(rounds, Integral)
    if not (kinds and 0 < gap < math.inf and rounds > 0):
        raise InputError("gap must be a number and rounds a whole number, both above 0.")
    objects, found = Objects(), method
    if isinstance(method, str):
        check_method_name(method)
        found = plugins.load(method, ()) if plugins.is_reference(method) else method
    try:
        name = objects.method(method)
        if isinstance(method, str) and found is not method:
            checked_method(found, name)
    except InputError as error:
        raise _failure("The method", {"interface": str(error)}) from error
    options = Options(
        method=name,
        compressor=None if compressor is None else objects.compressor(compressor, "compressor"),
        param=assignments(method, param),
        l2=_L2,
        rounds=_ROUNDS,
    )
    code = objects.found or Extensions()
    with _quiet():
        findings = _Check(options.with_code(code), code).findings(gap, rounds)
    if findings:
        raise _failure(f"The method {name}", findings)


class _Run(NamedTuple):
    model: Floats
    losses: list[float]
    summary: dict[str, Any]

    def equals(self, other: "_Run") -> bool:
        return np.array_equal(self.model, other.model)


class _Check:
    """Each rule yields a sentence for every fault that it finds."""

    def __init__(self, options: Options, code: Extensions) -> None:
        self._options, self._code, self._shards = options, code, _shards()

    def findings(self, gap: float, rounds: int) -> dict[str, str]:
        try:
            self._usual = self._run()
        except CanitaError as error:
            return {"runs": str(error)}
        # The rules that compare runs mean nothing if two equal runs differ.
        return _broken({"determinism": self._determinism}) or _broken(
            {
                "grouping": self._grouping,
                "resuming": self._resuming,
                "reported loss": self._reported_loss,
                "convergence": lambda: self._convergence(gap, rounds),
                "other problems": self._other_problems,
                "options": self._each_option,
            }
        )

    def _determinism(self) -> Iterator[str]:
        if not self._run().equals(self._usual):
            yield (
                "Two runs with one seed gave different models. Draw only from client.rng, "
                f"common_rng or coin. {_KEEP_STATE}"
            )

    def _grouping(self) -> Iterator[str]:
        if not self._run(how={"transport": "grpc", "workers": 3}).equals(self._usual):
            yield (
                "The model changed when the clients were spread over three connections. No "
                "client may depend on another in its process, nor a batched method mix its rows."
            )

    def _resuming(self) -> Iterator[str]:
        with tempfile.TemporaryDirectory() as folder:
            for rounds in (1, 2, 5, _ROUNDS):
                resumed = self._run(how={"out": Path(folder), "resume": True}, rounds=rounds)
        if not (resumed.summary["private_state_restarts"] or resumed.equals(self._usual)):
            yield f"A run that was stopped and resumed gave another model. {_KEEP_STATE}"

    def _reported_loss(self) -> Iterator[str]:
        for t in (0, 1, 4, 7):
            reported = self._usual.losses[min(t, len(self._usual.losses) - 1)]
            true = self._loss(self._run(rounds=t).model)
            if not math.isclose(reported, true, rel_tol=1e-9):
                yield (
                    f"In round {t} it reports the loss {reported:.9g}, but its model has "
                    f"{true:.9g}. server.loss is the loss at point(shared), so output must "
                    "return the two together."
                )
                return

    def _convergence(self, gap: float, rounds: int) -> Iterator[str]:
        least = minimize(self._loss, np.zeros(len(self._usual.model)), tol=1e-10).fun
        losses = self._run(rounds=rounds, target_loss=least + gap).losses
        if losses[-1] > least + gap:
            yield (
                f"In {len(losses) - 1:,} rounds the gap f − f* went from {losses[0] - least:.3g} "
                f"to {losses[-1] - least:.3g}, and not to {gap:g}. Check the sign and size of "
                "the step. If it is meant to be slow or to stop short, pass rounds= or gap=."
            )

    def _other_problems(self) -> Iterator[str]:
        signs = np.array([-1.0, 1.0])
        problems: dict[str, tuple[Shards, dict[str, Any]]] = {
            "one client with one row and one feature": (
                [(np.array([[2.0]]), np.array([3.0]))],
                {"loss": "squared", "compressor": "identity"},
            ),
            "gradients that are zero from the start": (
                [(np.zeros((2, 8)), signs), (np.ones((2, 8)), signs)],
                {},
            ),
            "three classes and an intercept": (
                [(rows, rows[:, :3].argmax(axis=1)) for rows, _ in self._shards],
                {"loss": "softmax", "intercept": True},
            ),
        }
        for name, (shards, changes) in problems.items():
            try:
                self._run(shards, **changes)
            except CanitaError as error:
                yield f"With {name}: {error}"

    def _each_option(self) -> Iterator[str]:
        natural = self._usual.summary["compressor"] == "natural"
        values: dict[str, Any] = {
            "compressor": "identity" if natural else "natural",
            "downlink": "natural",
            "participation": 0.4,  # In some rounds, nobody takes part.
            "step_scale": 0.3,
            "lr": 0.003,
            "local_steps": 3,
            "batch_size": 8,
        }
        for option, value in values.items():
            try:
                ignored = self._run(**{option: value}).equals(self._usual)
            except Unfit:
                continue
            except CanitaError as error:
                yield f"With {flag(option)} {value}: {error}"
                continue
            if ignored:
                yield (
                    f"It takes {flag(option)}, which changes nothing. Use it, or declare "
                    f'refuses = {{"{option}": "the reason"}}.'
                )

    def _run(
        self, shards: Shards = (), how: Mapping[str, Any] | None = None, **changes: Any
    ) -> _Run:
        data = [from_arrays(rows, labels, "a client") for rows, labels in shards or self._shards]
        options, rows = replace(self._options, clients=len(data), **changes), list[Row]()
        settings = {"transport": "inprocess", "workers": 1, **(how or {})}
        outcome = run_local(options, data, objects=self._code, on_row=rows.append, **settings)
        assert outcome.model is not None
        return _Run(outcome.model.coef, [row.loss for row in rows], outcome.summary)

    def _loss(self, x: Floats) -> float:
        margins = np.concatenate([labels * (rows @ x) for rows, labels in self._shards])
        return float(np.logaddexp(0, -margins).mean() + _L2 / 2 * (x @ x))


def _shards() -> Shards:
    """Clients of uneven size, whose rows come from different distributions."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(8)
    rows = [rng.standard_normal((m, 8)) + 0.3 * rng.standard_normal(8) for m in (24, 60, 35, 41)]
    return [(each, np.sign(0.6 * each @ truth + rng.standard_normal(len(each)))) for each in rows]


def _broken(rules: Mapping[str, Callable[[], Iterator[str]]]) -> dict[str, str]:
    findings = {}
    for rule, faults in rules.items():
        try:
            findings[rule] = " ".join(faults())
        except CanitaError as error:
            findings[rule] = str(error)
    return {rule: text for rule, text in findings.items() if text}


def _failure(who: str, findings: Mapping[str, str]) -> AssertionError:
    lines = (f"{who} breaks the rule '{rule}': {text}" for rule, text in findings.items())
    return AssertionError("\n".join(lines))


@contextmanager
def _quiet() -> Iterator[None]:
    """The runs are disturbed on purpose, so their warnings would only mislead."""
    log = logging.getLogger("canita")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
