"""The functions fᵢ of the clients that one process hosts.

    fᵢ(x) = (n/m) Σ_{j ∈ Sᵢ} ℓ(aⱼ·x, bⱼ) + (λ/2)‖x‖²

Their mean is the pooled mean loss, however uneven the shards. An intercept is not penalised.
If rows have weights, the sum is weighted and m is their total. An offset is added to aⱼ·x.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import Matrix, scale_rows
from canita_client.objective.alignment import feature_matrix, numeric_labels
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.shards import Piece, Shards
from canita_client.objective.spectrum import largest_squared_singular_value
from canita_common import linear_model
from canita_common.arrays import Floats, Ints, Shapes, dot
from canita_common.errors import InputError
from canita_common.plugins import source_line
from canita_common.shape import Shape


class Objective(Protocol):
    """Your own smooth convex loss, as a mean over one client's rows.

    `features` is a SciPy CSR array, with a last column of ones under `--intercept`, and `x` has
    one entry per column. canita weights the clients by their rows and adds the `--l2` penalty.
    """

    def value(self, x: Floats, features: csr_array, labels: Floats) -> float: ...

    def gradient(self, x: Floats, features: csr_array, labels: Floats) -> ArrayLike: ...

    def smoothness(self, features: csr_array, labels: Floats) -> float:
        """A Lipschitz constant of the gradient."""


class Hosted(Protocol):
    """What is known of the hosted clients' functions, whatever the kind of model."""

    dimension: int
    shapes: Shapes
    outputs: int
    sizes: list[int]
    loss: str
    row_weights: Floats | None

    @property
    def totals(self) -> Floats:
        """Each client's sum of weights, or else its rows."""

    def smoothness(self) -> Floats:
        """Lᵢ."""

    def scores(self, x: Floats) -> Floats:
        """Rows × outputs, with the offsets."""

    def evaluate(self, x: Floats, *, values: bool) -> tuple[Floats | None, Floats | None]: ...


class Problem(ABC):
    """Results have a row per hosted client, and its bits do not depend on the other rows."""

    shapes: Shapes = ()
    _may_be_dense: bool

    def __init__(
        self,
        data: Dataset,
        sizes: Sequence[int],
        shape: Shape,
        *,
        loss: str,
        weight: float,
        l2: float,
        intercept: bool,
    ) -> None:
        """`data` holds the clients' rows one client after another, and `weight` is n/m."""
        self.rows = Shards.of(feature_matrix(data, shape), sizes, intercept, self._may_be_dense)
        self.sizes = list(sizes)
        self.row_weights, self.offsets = data.weights, data.offsets
        self.outputs = linear_model.outputs(loss, shape)
        self.dimension: int = self.rows.width * self.outputs
        self.loss = loss
        self._bounds = np.cumsum([0, *sizes])
        self.weight, self.l2, self.intercept = weight, l2, intercept
        self._penalised = shape.features * self.outputs

    def evaluate(
        self, x: Floats, *, values: bool, weights: tuple[Any, Any] | None = None
    ) -> tuple[Floats | None, Floats]:
        """fᵢ(x), if `values` asks for it, and ∇fᵢ(x). `x` may have a row for each client.

        `weights` replace n/m: a vector for the losses, and a column for the gradients.
        """
        losses, gradients = self._sums(x, values)
        of_losses, of_gradients = weights or (self.weight, self.weight)
        gradients *= of_gradients
        if losses is not None:
            losses *= of_losses
        if self.l2:
            coef = x[..., : self._penalised]
            gradients[:, : self._penalised] += self.l2 * coef
            if losses is not None:
                squares = dot(coef, coef) if x.ndim == 1 else np.array([dot(c, c) for c in coef])
                losses += 0.5 * self.l2 * squares
        return losses, gradients

    def select(self, rows: Ints | slice, sizes: Sequence[int]) -> Self:
        """The problem of clients that hold only these rows, as many each as `sizes` says."""
        part = copy.copy(self)
        part.rows, part.sizes = self.rows.select(rows, sizes), list(sizes)
        part._bounds = np.cumsum([0, *sizes])
        part.row_weights, part.offsets = _of(self.row_weights, rows), _of(self.offsets, rows)
        vars(part).pop("totals", None)
        part._keep(rows)
        return part

    @cached_property
    def totals(self) -> Floats:
        """Each client's sum of weights, or else its rows."""
        return client_totals(self.row_weights, self.sizes)

    def scores(self, x: Floats) -> Floats:
        """Rows × outputs, with the offsets."""
        scores = self.rows @ x.reshape(-1, self.outputs)
        return scores if self.offsets is None else scores + self.offsets[:, None]

    def smoothness(self) -> Floats:
        """Lᵢ."""
        return np.array([self.weight * curvature + self.l2 for curvature in self._curvatures()])

    def hessian_terms(self, x: Floats | None) -> list[tuple[Matrix, Floats]]:
        """Each client's rows, and the second derivatives of their losses, or else the bounds."""
        weights = self._bounds_by_row() if x is None else self.second_derivatives(x)
        return [(shard, weights[rows]) for shard, rows in self.shards()]

    def second_derivatives(self, x: Floats) -> Floats:
        """Of each row's weighted loss in its score, or else the bound on them."""
        return self._bounds_by_row()

    def _bounds_by_row(self) -> Floats:
        return self.weighted(np.repeat(self._row_curvatures(), self.sizes))

    def weighted(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """`values` has an entry or a row for each of `rows`."""
        return values if self.row_weights is None else (values.T * self.row_weights[rows]).T

    def shards(self) -> Iterator[tuple[Matrix, slice]]:
        for shard, (start, stop) in zip(self.rows, pairwise(self._bounds), strict=True):
            yield shard, slice(start, stop)

    @abstractmethod
    def _keep(self, rows: Ints | slice) -> None:
        """Finish `select`, on the copy."""

    @abstractmethod
    def _sums(self, x: Floats, values: bool) -> tuple[Floats | None, Floats]:
        """Each client's loss and gradient, summed over its rows."""

    @abstractmethod
    def _curvatures(self) -> list[float]:
        """The smoothness of those sums."""

    @abstractmethod
    def _row_curvatures(self) -> list[float]:
        """Each client's bound on the second derivative of a row's loss in its score."""


class LinearProblem(Problem):
    """A built-in loss. It takes two products per point, which clients with sparse rows share."""

    _may_be_dense = True

    def __init__(self, data: Dataset, sizes: Sequence[int], shape: Shape, **terms: Any) -> None:
        super().__init__(data, sizes, shape, **terms)
        self._loss = BUILT_IN[self.loss]
        self.targets = self._loss.targets(data.labels, shape)
        self._pieces = self.rows.pieces()

    def _keep(self, rows: Ints | slice) -> None:
        self.targets = self.targets[rows]
        self._pieces = self.rows.pieces(reused=isinstance(rows, slice))

    def _sums(self, x: Floats, values: bool) -> tuple[Floats | None, Floats]:
        if len(self._pieces) == 1:
            return self._sums_over(self._pieces[0], x, values)
        losses, gradients = np.zeros(len(self.sizes)), np.zeros((len(self.sizes), self.dimension))
        for piece in self._pieces:
            own_losses, own_gradients = self._sums_over(piece, x, values)
            gradients[piece.clients] += own_gradients
            if own_losses is not None:
                losses[piece.clients] += own_losses
        return losses if values else None, gradients

    def _sums_over(self, piece: Piece, x: Floats, values: bool) -> tuple[Floats | None, Floats]:
        products, rows, clients, starts = piece
        score, x = (products.scores, x) if x.ndim == 1 else (products.own_scores, x[clients])
        scores = score(x.ravel() if self.outputs == 1 else x.reshape(-1, self.outputs))
        if self.offsets is not None:
            scores += self.offsets[rows]
        losses, slopes = self._loss.evaluate(scores, self.targets[rows], values=values)
        gradients = products.sums(self.weighted(slopes, rows))
        if losses is None:
            return None, gradients
        return np.add.reduceat(self.weighted(losses, rows), starts), gradients

    def _curvatures(self) -> list[float]:
        curvatures = []
        for (shard, rows), bound in zip(self.shards(), self._row_curvatures(), strict=True):
            if self.row_weights is not None:
                shard = scale_rows(shard, np.sqrt(self.row_weights[rows]))
            curvatures.append(bound * largest_squared_singular_value(shard))
        return curvatures

    def _row_curvatures(self) -> list[float]:
        each = self._loss.curvature(self.offsets, self.targets)
        if isinstance(each, float):
            return [each] * len(self.sizes)
        return list(np.add.reduceat(self.weighted(each), self._bounds[:-1]) / self.totals)

    def second_derivatives(self, x: Floats) -> Floats:
        return self.weighted(self._loss.second_derivatives(self.scores(x)))


class CustomProblem(Problem):
    """A user's `Objective`, called client by client, and always with sparse rows."""

    _may_be_dense = False

    def __init__(
        self, objective: Objective, data: Dataset, sizes: Sequence[int], shape: Shape, **terms: Any
    ) -> None:
        super().__init__(data, sizes, shape, **terms)
        self._objective, self._labels = objective, numeric_labels(data.labels, self.loss)
        self._keep(slice(None))

    def _keep(self, rows: Ints | slice) -> None:
        self._labels = self._labels[rows]
        self._clients = [(shard, self._labels[own]) for shard, own in self.shards()]

    def _sums(self, x: Floats, values: bool) -> tuple[Floats | None, Floats]:
        x = x.view()
        x.flags.writeable = False
        losses = self._each("value", (), x) if values else None
        return losses, self._each("gradient", (self.dimension,), x)

    def _curvatures(self) -> list[float]:
        constants = self._each("smoothness", ())
        if not (np.isfinite(constants) & (constants >= 0)).all():
            raise InputError(f"{self.loss}: smoothness() must return a finite number, at least 0.")
        return list(constants)

    def _row_curvatures(self) -> list[float]:
        """The bound that a linear model with this smoothness would have."""
        spectra = [largest_squared_singular_value(shard) for shard, _ in self._clients]
        return [c / top if top else 0.0 for c, top in zip(self._curvatures(), spectra, strict=True)]

    def _each(self, method: str, shape: tuple[int, ...], *point: Floats) -> Floats:
        sums, function = np.empty((len(self._clients), *shape)), getattr(self._objective, method)
        for i, (features, labels) in enumerate(self._clients):
            try:
                returned = function(*(x if x.ndim == 1 else x[i] for x in point), features, labels)
                mean = np.asarray(returned).astype(np.float64, casting="same_kind")
            except OverflowError:
                raise
            except Exception as error:
                who, where = f"{self.loss}: {method}() failed with", source_line(function, error)
                shareable = f"{who} {type(error).__name__}{where}."
                raise InputError(f"{who} {error!r}{where}.", shareable=shareable) from error
            if mean.shape != shape:
                text = (
                    f"{self.loss}: {method}() returned shape {mean.shape}, but must return {shape}."
                )
                raise InputError(text, shareable=text)
            sums[i] = len(labels) * mean
        return sums


def client_totals(row_weights: Floats | None, sizes: Sequence[int]) -> Floats:
    if row_weights is None:
        return np.array(sizes, np.float64)
    return np.array(list(map(math.fsum, np.split(row_weights, np.cumsum(sizes)[:-1]))))


def _of(values: Floats | None, rows: Ints | slice) -> Floats | None:
    return None if values is None else values[rows]


def make_problem(
    objective: Objective | None, data: Dataset, sizes: Sequence[int], shape: Shape, **terms: Any
) -> Problem:
    if objective is None:
        return LinearProblem(data, sizes, shape, **terms)
    return CustomProblem(objective, data, sizes, shape, **terms)
