"""From rows in a model's terms to scores, for either kind of model."""

from typing import Any

import numpy as np

from canita_client.data.matrix import Matrix, sparse_blocks
from canita_client.network.rows import FloatRows
from canita_common import linear_model
from canita_common.arrays import Floats
from canita_common.errors import InputError
from canita_common.extensions import Extensions, checked_model, require_torch
from canita_server.storage.model_file import StoredModel


class LinearScorer:
    def __init__(self, stored: StoredModel) -> None:
        self._stored = stored

    def scores(self, matrix: Matrix, source: str) -> Floats:
        """By sparse products, in which a row's score does not depend on the rows around it."""
        products = [block @ self._stored.coef.T for _, block in sparse_blocks(matrix)]
        scores: Floats = np.concatenate(products) + self._stored.intercept
        return scores


class NetworkScorer:
    def __init__(self, stored: StoredModel, factory: Any) -> None:
        """Builds the module as a client did, which gives the frozen tensors their values."""
        from canita_client.network.module import Network

        assert stored.network is not None
        origin = stored.network.origin
        self._outputs = linear_model.outputs(stored.loss, stored.shape)
        self.network = network = Network(origin.name, factory, origin.seed, "cpu")
        if found := network.architecture.difference(origin.architecture, "--model", "training"):
            raise InputError(f"this is not the model that was trained: {found}. Give that one.")
        network.load(stored.network.tensors)

    def scores(self, matrix: Matrix, source: str) -> Floats:
        rows = FloatRows(matrix, source)
        with self.network.isolated():
            self.network.seed(0)
            return self.network.scores(rows.take, rows.count, self._outputs)


Scorer = LinearScorer | NetworkScorer


def scorer_for(stored: StoredModel, model: Any) -> Scorer:
    """`model` is the user's function or its module:name. The name in a file is never imported."""
    if stored.network is None:
        if model is not None:
            raise InputError("this run trained a linear model. Leave out --model.")
        return LinearScorer(stored)
    if model is None:
        raise InputError(
            "this run trained a network, whose code is not stored with it. Give --model (model= "
            f"in Python) as in training, where it was {stored.network.origin.name!r}."
        )
    require_torch()
    if isinstance(model, str):
        return NetworkScorer(stored, Extensions().load(model=model).models[model])
    return NetworkScorer(stored, checked_model(model, repr(model)))
