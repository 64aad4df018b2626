"""The functions fᵢ of `problem`, with a network's scores in place of the linear ones.

The penalty is on all trained tensors, as torch's weight decay is. Gradients are taken in training
mode and losses in evaluation mode, so dropout is off in every loss that is reported.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import eye_array

from canita_client.data.dataset import Dataset
from canita_client.network.rows import FloatRows
from canita_client.objective.alignment import feature_matrix
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.problem import Objective, client_totals, make_problem
from canita_common import linear_model
from canita_common.arrays import Floats, Ints, dot
from canita_common.network.trained import TrainedNetwork
from canita_common.shape import Shape

if TYPE_CHECKING:
    from canita_client.network.module import Network, Slopes


class NetworkProblem:
    """`rows` are positions among all the hosted rows. Results are means over them, in which a
    row's loss is multiplied by its weight.
    """

    def __init__(
        self,
        network: "Network",
        objective: Objective | None,
        data: Dataset,
        sizes: Sequence[int],
        shape: Shape,
        *,
        loss: str,
        weight: float,
        l2: float,
    ) -> None:
        self.network, self.sizes, self.weight, self.l2 = network, list(sizes), weight, l2
        self.dimension, self.shapes = network.architecture.dimension, network.architecture.shapes
        self.outputs = linear_model.outputs(loss, shape)
        self._rows = FloatRows(feature_matrix(data, shape), data.source)
        self.loss, self.row_weights, self._offsets = loss, data.weights, data.offsets
        self.totals = client_totals(data.weights, sizes)
        self._objective, self._labels = objective, data.labels
        self._targets = None if objective else BUILT_IN[loss].targets(data.labels, shape)
        with network.isolated():  # A module that does not fit the data is refused before round 0.
            self._outputs_of(np.arange(min(2, data.rows)))

    def smoothness(self) -> Floats:
        """Zeros, since a network has no such constant."""
        return np.zeros(len(self.sizes))

    def scores(self, x: Floats) -> Floats:
        """Rows × outputs, with the offsets."""
        with self._at(x):
            scores = self._outputs_of(np.arange(self._rows.count)).reshape(-1, self.outputs)
        return scores if self._offsets is None else scores + self._offsets[:, None]

    def evaluate(self, x: Floats, *, values: bool) -> tuple[Floats, None]:
        """The sum of all rows' losses, for scoring."""
        with self._at(x):
            return np.array([self._rows.count * self.value(np.arange(self._rows.count))]), None

    def trained(self, x: Floats) -> TrainedNetwork:
        return TrainedNetwork.of(self.network.origin, self.network.first, x, self.network.offsets)

    @contextmanager
    def _at(self, x: Floats) -> Iterator[None]:
        """The model that the server has asked about."""
        with self.network.isolated():
            self.network.move_to(x)
            self.network.set_buffers(self.network.offsets)
            self.network.seed(0)
            yield

    def _outputs_of(self, rows: Ints) -> Floats:
        return self.network.scores(lambda own: self._rows.take(rows[own]), len(rows), self.outputs)

    def value(self, rows: Ints) -> float:
        """Without the penalty."""
        return self._apply_loss(self._outputs_of(rows), rows, value=True)[0]

    def penalty(self) -> float:
        return 0.5 * self.l2 * dot(*[self.network.weights()] * 2) if self.l2 else 0.0

    def gradient(self, rows: Ints, factor: float) -> Floats:
        """Of `factor` times the mean loss, plus the penalty."""
        slopes = self._slopes(rows, factor)
        gradient = self.network.gradient(self._rows.take(rows), self.outputs, slopes)
        return gradient + self.l2 * self.network.weights() if self.l2 else gradient

    def step(self, rows: Ints, factor: float, rate: float) -> None:
        """Move the network along that gradient."""
        slopes = self._slopes(rows, factor)
        self.network.step(self._rows.take(rows), self.outputs, slopes, rate, self.l2)

    def _slopes(self, rows: Ints, factor: float) -> "Slopes":
        return lambda scores: factor * self._apply_loss(scores, rows, value=False)[1]

    def _apply_loss(self, scores: Floats, rows: Ints, value: bool) -> tuple[float, Floats]:
        """The mean loss if `value` asks for it, and its derivative in each score."""
        count = len(rows)
        if self._targets is not None:
            scores = scores if self._offsets is None else scores + self._offsets[rows]
            losses, slopes = BUILT_IN[self.loss].evaluate(scores, self._targets[rows], values=value)
            if self.row_weights is not None:
                weights = self.row_weights[rows]
                losses, slopes = (
                    losses if losses is None else losses * weights,
                    (slopes.T * weights).T,
                )
            return 0.0 if losses is None else float(losses.mean()), slopes / count
        # A user's loss is that of a linear model. On the identity matrix, its x is the scores.
        identity = Dataset(eye_array(count, format="csr"), self._labels[rows], "positional", "")
        terms: Any = {"loss": self.loss, "weight": 1 / count, "l2": 0.0, "intercept": False}
        own = make_problem(self._objective, identity, [count], Shape("positional", count), **terms)
        means, gradients = own.evaluate(scores, values=value)
        return 0.0 if means is None else float(means[0]), gradients[0]
