"""A data set through a pipe, so that a child process need not read and parse it again."""

import json
from dataclasses import replace
from typing import IO, Any

import numpy as np
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_common import serial

_BY_ROW = ("labels", "weights", "offsets")


def send(data: Dataset, pipe: IO[bytes]) -> None:
    matrix = data.features
    by_row = {name: getattr(data, name) for name in _BY_ROW if getattr(data, name) is not None}
    arrays = (matrix.data, matrix.indices, matrix.indptr, *by_row.values())
    # What a reader noted about the file's own rows means nothing to a client.
    absent: dict[str, Any] = dict.fromkeys([*_BY_ROW, "features", "left_out"])
    absent |= {"kept": (), "tests": ()}
    plain = serial.dump(replace(data, **absent)).document
    header = [
        plain,
        matrix.shape,
        list(by_row),
        len(data.tests),
        [(array.dtype.str, len(array)) for array in arrays],
    ]
    pipe.write(json.dumps(header).encode() + b"\n")
    for array in arrays:
        pipe.write(np.ascontiguousarray(array).view(np.uint8).data)
    for test in data.tests:
        send(test, pipe)


def receive(pipe: IO[bytes]) -> Dataset:
    """Raises ValueError if the pipe ends early."""
    plain, shape, names, tests, kinds = json.loads(pipe.readline())
    values, indices, starts, *by_row = (
        np.frombuffer(pipe.read(np.dtype(kind).itemsize * length), kind, length).copy()
        for kind, length in kinds
    )
    rest: Dataset = serial.load(serial.Stored(plain, {}), Dataset)
    features = csr_array((values, indices, starts), tuple(shape))
    rest = replace(rest, tests=tuple(receive(pipe) for _ in range(tests)))
    return replace(rest, features=features, **dict(zip(names, by_row, strict=True)))
