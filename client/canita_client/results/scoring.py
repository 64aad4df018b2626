"""Scoring a model on the rows that are never trained on. Only sums come out."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.objective.alignment import class_indices
from canita_client.objective.losses import BUILT_IN
from canita_client.objective.predictions import best_classes, probabilities
from canita_client.objective.problem import Hosted
from canita_common.arrays import Floats, dot
from canita_common.ranking import Ranking, most_groups
from canita_common.shape import Shape
from canita_common.stubs import results_pb2 as pb


class Scorer:
    """It knows a model only by `Hosted.scores`, and a user's loss by `Hosted.evaluate`."""

    def __init__(
        self,
        tests: Sequence[Dataset],
        ranks: Sequence[int],
        sharers: int,
        shape: Shape,
        problem_of: Callable[[Dataset], Hosted],
        least_group: int,
    ) -> None:
        """`tests` has a data set for each of the `sharers`, or one that they share out evenly.

        `problem_of` gives the plain sum of the rows' losses. A group of scores that leaves the
        site has at least `least_group` rows.
        """
        self._shape, self._least_group = shape, least_group
        self._dealt = len(tests) < sharers
        if self._dealt:
            shares = np.array_split(np.arange(tests[0].rows), sharers)
            parts = [tests[0].take(shares[rank]) for rank in ranks]
        else:
            parts = [tests[rank] for rank in ranks]
        self._clients = [(part, problem_of(part)) if part.rows else None for part in parts]

    def sums(self, x: Floats, rankings: bool) -> list[pb.ScoreSums]:
        """For each hosted client."""
        with np.errstate(all="ignore"):
            return [
                self._sums(*client, x, rankings) if client else pb.ScoreSums()
                for client in self._clients
            ]

    def _sums(self, data: Dataset, problem: Hosted, x: Floats, rankings: bool) -> pb.ScoreSums:
        weights = np.ones(data.rows) if data.weights is None else data.weights
        total = None if data.weights is None else weights.sum()
        sums = pb.ScoreSums(rows=data.rows, weight=total, dealt=self._dealt)
        if problem.loss not in BUILT_IN:
            own_losses, _ = problem.evaluate(x, values=True)
            assert own_losses is not None
            sums.loss = own_losses[0]
            return sums
        loss, scores = BUILT_IN[problem.loss], problem.scores(x)
        scores = scores[:, 0] if problem.outputs == 1 else scores
        if not np.isfinite(scores).all():
            sums.loss = math.nan
            return sums
        targets = loss.targets(data.labels, self._shape)
        losses, slopes = loss.evaluate(scores.copy(), targets, values=True)
        assert losses is not None
        sums.loss = dot(weights, losses)
        if not self._shape.classes:  # A slope is then the prediction minus the label.
            sums.squared_error = dot(weights, np.square(slopes))
            return sums
        truth = class_indices(data.labels, self._shape)
        sums.correct = weights[best_classes(scores) == truth].sum()
        if rankings:
            by_class = {1: scores} if scores.ndim == 1 else dict(enumerate(probabilities(scores).T))
            least = max(self._least_group, math.ceil(data.rows / most_groups(len(by_class))))
            for k, own in by_class.items():
                ranked = Ranking.of_rows(own, weights * (truth == k), weights * (truth != k), least)
                sums.rankings.append(ranked.pack())
        return sums
