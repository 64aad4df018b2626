"""A data set through a pipe, so that a child process need not read and parse it again."""

import json
from dataclasses import fields
from typing import IO

import numpy as np
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset


def send(data: Dataset, pipe: IO[bytes]) -> None:
    matrix = data.features
    arrays = (matrix.data, matrix.indices, matrix.indptr, data.labels)
    plain = {field.name: getattr(data, field.name) for field in fields(data)}
    del plain["features"], plain["labels"]
    header = [plain, matrix.shape, [(array.dtype.str, len(array)) for array in arrays]]
    pipe.write(json.dumps(header).encode() + b"\n")
    for array in arrays:
        pipe.write(np.ascontiguousarray(array).view(np.uint8).data)


def receive(pipe: IO[bytes]) -> Dataset:
    """Raises ValueError if the pipe ends early."""
    plain, shape, kinds = json.loads(pipe.readline())
    values, indices, starts, labels = (
        np.frombuffer(pipe.read(np.dtype(kind).itemsize * length), kind, length).copy()
        for kind, length in kinds
    )
    plain = {
        key: tuple(value) if isinstance(value, list) else value for key, value in plain.items()
    }
    return Dataset(csr_array((values, indices, starts), tuple(shape)), labels, **plain)
