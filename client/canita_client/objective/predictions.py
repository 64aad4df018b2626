"""From a classifier's scores, one for each row or for each row and class, to what it predicts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_common.arrays import Floats


def best_classes(scores: Floats) -> NDArray[Any]:
    """Each row's most probable class. The first wins a tie."""
    return np.asarray((scores > 0).astype(np.intp) if scores.ndim == 1 else scores.argmax(axis=1))


def probabilities(scores: Floats) -> Floats:
    if scores.ndim == 1:
        scores = np.column_stack([np.zeros_like(scores), scores])
    shares: Floats = np.exp(scores - scores.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
