"""Losses and gradients for groups of the hosted clients, computed no more often than needed."""

from collections.abc import Collection, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from canita_client.data.matrix import Matrix
from canita_client.objective.problem import Problem
from canita_client.rounds.batches import Batch
from canita_common.arrays import Floats, Ints
from canita_common.rounds.replica import frozen


class _Known(NamedTuple):
    x: Floats
    losses: Floats
    gradients: Floats


class Gradients(Protocol):
    """What rounds need of an objective. Results have a row or entry for each client of a group,
    which is a range of positions among the hosted clients.
    """

    sizes: Ints

    def measure(self, x: Floats, batch: Batch | None, kept: Collection[object]) -> Floats:
        """Every client's fᵢ(x), for the reply. The points in `kept` may be asked for again."""

    def forget(self) -> None:
        """What has been measured was on other rows than will be asked for."""

    def gradients(self, group: range, x: Floats, batch: Batch | None) -> Floats: ...

    def losses(self, group: range, x: Floats, batch: Batch | None) -> Floats: ...

    def descend(
        self, group: range, x: Floats, rate: float, batches: Iterable[Batch | None]
    ) -> Floats: ...

    def hessian_terms(self, group: range, x: Floats | None) -> list[tuple[Matrix, Floats]]: ...


class LinearGradients:
    """The `Gradients` of a linear model."""

    def __init__(self, problem: Problem, own_means: bool) -> None:
        """With `own_means`, a method sees each client's own mean loss, and not fᵢ."""
        self._problem, self._own_means = problem, own_means
        self.sizes = np.array(problem.sizes)
        self._bounds = np.cumsum([0, *problem.sizes])
        self._everyone = range(len(self.sizes))
        self._parts = {self._everyone: problem}
        self._known: list[_Known] = []

    def measure(self, x: Floats, batch: Batch | None, kept: Collection[object]) -> Floats:
        """The gradients come with the losses, and stay known while x is among `kept`."""
        self._known = [k for k in self._known if any(k.x is value for value in kept)]
        if found := self._find(x):
            return found.losses
        losses, gradients = self._evaluate(self._everyone, x, batch, values=True)
        assert losses is not None
        if not x.flags.writeable:
            self._known.append(_Known(x, losses, frozen(gradients)))
        return losses

    def forget(self) -> None:
        self._known = []

    def gradients(self, group: range, x: Floats, batch: Batch | None) -> Floats:
        if (batch is None or batch.first) and (found := self._find(x)):
            return found.gradients[group.start : group.stop]
        return self._evaluate(group, x, batch, values=False)[1]

    def losses(self, group: range, x: Floats, batch: Batch | None) -> Floats:
        losses = self._evaluate(group, x, batch, values=True, as_seen=True)[0]
        assert losses is not None
        return losses

    def descend(
        self, group: range, x: Floats, rate: float, batches: Iterable[Batch | None]
    ) -> Floats:
        for batch in batches:
            x = x - rate * self.gradients(group, x, batch)
        return x

    def hessian_terms(self, group: range, x: Floats | None) -> list[tuple[Matrix, Floats]]:
        part, weight = self._part(group), self._problem.weight
        terms = zip(part.hessian_terms(x), part.totals, strict=True)
        return [(rows, w / total if self._own_means else weight * w) for (rows, w), total in terms]

    def _find(self, x: Floats) -> _Known | None:
        return next((known for known in self._known if known.x is x), None)

    def _evaluate(
        self, group: range, x: Floats, batch: Batch | None, values: bool, as_seen: bool = False
    ) -> tuple[Floats | None, Floats]:
        """Gradients are as the method sees them. So are losses if `as_seen`, and else of fᵢ."""
        if batch is None and not self._own_means:
            return self._part(group).evaluate(x, values=values)
        sizes = counts = self.sizes[group.start : group.stop]
        if batch is None:
            problem = self._part(group)
        else:
            counts = np.array([len(rows) for rows in batch.rows])
            starts = self._bounds[group.start : group.stop].repeat(counts)
            problem = self._problem.select(starts + np.concatenate(batch.rows), counts.tolist())
        scaled = self._problem.weight * (sizes / counts)  # Turns a batch's sum into fᵢ's estimate.
        totals = self._problem.totals[group.start : group.stop]
        seen = sizes / totals / counts if self._own_means else scaled
        weights = (seen if as_seen else scaled, seen[:, None])
        return problem.evaluate(x, values=values, weights=weights)

    def _part(self, group: range) -> Problem:
        if group not in self._parts:
            rows = slice(self._bounds[group.start], self._bounds[group.stop])
            sizes = self._problem.sizes[group.start : group.stop]
            self._parts[group] = self._problem.select(rows, sizes)
        return self._parts[group]
