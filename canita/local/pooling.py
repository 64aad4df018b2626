"""Several clients' own data sets as one holding, for processes that host many of them."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from canita_client.alignment import class_indices, feature_matrix, own_shape
from canita_client.data.dataset import Dataset
from canita_client.participant import Holding
from canita_common.shape import Shape
from canita_server.agreement import agree


def pool(parts: Sequence[Dataset], loss: str) -> Holding:
    shape = agree([(str(i), own_shape(part, loss)) for i, part in enumerate(parts)], loss)
    # The indexed layout keeps its columns as written, from index 0.
    columns = Shape(shape.layout, shape.features + shape.index_base, 0, shape.names)
    features = csr_array(vstack([feature_matrix(part, columns) for part in parts], format="csr"))
    labels = np.concatenate([part.labels for part in parts])
    if shape.classes:
        labels = np.array(shape.classes)[class_indices(labels, shape)]
    data = Dataset(features, labels, shape.layout, "the data", shape.names, shape.label_name)
    return Holding(data, tuple(part.rows for part in parts))
