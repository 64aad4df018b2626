"""canita's logistic gradient, for processes whose protobuf is too old to import `Problem`.

It is the same products around the same loss code, and a test holds it to the same bits.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import vstack

from canita_client.data import Dataset
from canita_client.objective.alignment import feature_matrix
from canita_client.objective.losses import Logistic
from canita_client.objective.matvec import Matvec, narrow
from canita_common.arrays import Floats
from canita_common.shape import Shape


class Gradients:
    """Of the clients that one process hosts. The shards are LIBSVM files with labels ±1."""

    def __init__(
        self, shards: Sequence[Dataset], dimension: int, weight: float, products: type = Matvec
    ) -> None:
        """`weight` is the number of all clients over that of all rows."""
        matrices = [feature_matrix(shard, Shape("indexed", dimension, 1)) for shard in shards]
        sizes = [shard.rows for shard in shards]
        self._products = products(narrow(vstack(matrices, format="csr")), sizes)
        self._labels = np.concatenate([shard.labels for shard in shards])
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._weight = weight

    def __call__(self, x: Floats, values: bool) -> tuple[Floats | None, Floats]:
        """Each client's loss, if `values` asks for it, and its gradient."""
        losses, slopes = Logistic().evaluate(self._products.scores(x), self._labels, values=values)
        gradients = self._weight * self._products.sums(slopes)
        return self._weight * np.add.reduceat(losses, self._starts) if values else None, gradients
